"""Models that are deep or long still run, and runaway ones are refused at their place."""

import subprocess

import pytest

from tests.support.commands import installed
from tests.support.outcomes import TERMINAL, run_ours

RUNAWAYS = [
    ("display card(1..1e12);", "too large"),
    ("set S := A cross A cross A cross A; display card(S);", "too large"),
    ("set S := {A, A, A}; display card(S);", "too large"),
    ("display sum{a in A, b in A, c in A, d in A: a + b + c + d = 7} 1;", "too large"),
    ("var x{A, A, A}; s.t. c{a in A, b in A, d in A}: x[a,b,d] >= 0;", "too large"),
    ("for{i in 1..1e6} for{j in 1..1e6} printf '';", "too large"),
    ("display sum{i in 1..1e6, j in 1..1e6} Uniform01() * Uniform01();", "too large"),
    ("param p := p + 1; display p;", "p depends on itself"),
    ("param p{i in 1..1e9} := p[i+1]; display p[1];", "depends on more than 200,000 others"),
    ("var x{1..9000, 1..9000}; s.t. c{a in 1..9000, b in 1..9000}: x[a,b] >= 0;", "more memory"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("statements", "cause"), RUNAWAYS)
def test_runaway_is_refused_under_a_memory_cap(tmp_path, statements, cause):
    resource = pytest.importorskip("resource")
    (tmp_path / "m.mod").write_text(f"set A := 1..1000;\n{statements}\n")
    done = subprocess.run(
        [installed("mathprog-io"), "run", "m.mod", "--check"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)),
    )
    assert done.returncode == 1
    assert done.stderr.startswith("m.mod:2:")
    assert cause in done.stderr


def test_search_that_finds_nothing_is_cut_off(monkeypatch):
    monkeypatch.setattr("mathprog_core.evaluation.tuples.compiler.LONGEST_SEARCH", 1000)
    assert "too large" in str(run_ours("check: forall{i in 1..1e6, j in 1..1e6} i > 0;").error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("param p{i in 0..1e5} := if i then p[i-1] + 1; printf '%d', p[1e5];", "100000"),
        (
            "set S{i in 0..1e5} := if i then setof{j in S[i-1]} j + 1 else {1};"
            "printf{j in S[1e5]} '%d', j;",
            "100001",
        ),
        ("printf '%d', (exists{j in 1..1e11 by 100, k in 1..1e6} j > k);", "1"),
        ("printf '%d', (5e11 in 1..1e12);", "1"),
        (f"printf '%d', {' + '.join(['2'] * 10_000)};", "20000"),
    ],
    ids=["parameter", "set", "search", "membership", "terms"],
)
def test_large_but_finite(model, expected):
    outcome = run_ours(model)
    assert (outcome.error, outcome.texts[TERMINAL]) == (None, expected)


def test_ten_thousand_written_linear_terms():
    terms = " + ".join(f"{k} * x[{k}]" for k in range(1, 10_001))
    entries = run_ours(f"var x{{1..10000}}; s.t. c: {terms} >= 0;").matrix.entries
    assert entries == {("c", f"x[{k}]"): k for k in range(1, 10_001)}
