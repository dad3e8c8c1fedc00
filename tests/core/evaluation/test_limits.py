"""Models that are deep or long still run, and runaway ones are refused at their place."""

import random
import subprocess

import pytest

import mathprog_io
from mathprog_core.evaluation.engine import Tuning
from mathprog_core.parsing.lexer import DEEPEST_NESTING
from tests.support.commands import installed
from tests.support.deep_models import LONG, NESTED, RUNAWAYS
from tests.support.outcomes import EVALUATORS, TERMINAL, run_ours

OUT_OF_MEMORY = "\nvar x{1..9000, 1..9000}; s.t. c{a in 1..9000, b in 1..9000}: x[a,b] >= 0;"


def cheap_or_slow(cases, *cheap):
    return [name if name in cheap else pytest.param(name, marks=pytest.mark.slow) for name in cases]


def printed(model, **options):
    outcome = run_ours(model, **options)
    assert outcome.error is None, str(outcome.error)
    return outcome.texts[TERMINAL]


@pytest.mark.parametrize("kind", cheap_or_slow(NESTED, "parentheses", "operators", "subscripts"))
def test_nesting_runs_up_to_its_limit_and_is_refused_past_it(kind):
    levels, write = NESTED[kind]
    size = (DEEPEST_NESTING - 8) // levels  # what stands around the nest takes a few
    assert printed(write(size)) == f"{size}\n"
    assert printed(write(130), by_tuple=True) == "130\n"
    assert mathprog_io.loads(write(size if kind == "for" else 130)).validate().ok
    assert "more than 2,000 levels" in run_ours(write(DEEPEST_NESTING // levels + 2)).error.message


@pytest.mark.parametrize("kind", LONG)
def test_what_is_long_is_not_nested(kind):
    for options in EVALUATORS.values():
        assert printed(LONG[kind](130), **options) == "130\n"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sets", "domains", "random-parameters"])
def test_a_chain_of_objects_needs_little_stack(tmp_path, kind):
    resource = pytest.importorskip("resource")
    (tmp_path / "m.mod").write_text(LONG[kind](1000))
    done = subprocess.run(
        [installed("mathprog-glpsol"), "-m", "m.mod", "--check"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_STACK, (1 << 18, 1 << 18)),
    )
    assert "\n1000\n" in done.stdout


def test_a_fault_at_the_end_of_a_chain_keeps_its_place():
    error = run_ours(LONG["sets"](200).replace("{0}", "{1/0}")).error
    assert (error.message, error.line) == ("1 / 0 divides by zero", 1)


@pytest.mark.parametrize("seed", range(8))
def test_a_long_chain_of_set_operators_keeps_the_order(seed):
    rng = random.Random(seed)
    chain = "1..40 + k" + "".join(
        f" {rng.choice(['union', 'diff', 'symdiff'])} {{{rng.randrange(35, 45)}, 45 + k}}"
        for _ in range(60)
    )
    model = f"set S{{k in 1..3}} := {chain}; printf{{k in 1..3, i in S[k]}} '%d ', i;"
    assert printed(model) == printed(model, by_tuple=True)


@pytest.mark.slow
def test_recursion_runs_up_to_its_limit_and_is_refused_past_it():
    assert printed(LONG["recursion"](199_999)) == "199999\n"
    assert "more than 200,000" in run_ours(LONG["recursion"](200_000)).error.message


def test_dimension_and_width_at_their_limits():
    assert printed("set S dimen 20; printf '%1000000d', 1;") == "1".rjust(1_000_000)
    assert "from 1 to 20" in run_ours("set S dimen 21;").error.message


@pytest.mark.parametrize("kind", ["product", "rows", "terms", "loops", "forall", "cycle", "width"])
def test_validation_finds_a_runaway_as_one_fault(kind):
    model, cause = RUNAWAYS[kind]
    (fault,) = mathprog_io.loads(model).validate().faults
    assert cause in fault["message"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "cause"),
    [*RUNAWAYS.values(), (OUT_OF_MEMORY, "more memory")],
    ids=[*RUNAWAYS, "memory"],
)
def test_runaway_is_refused_under_a_memory_cap(tmp_path, model, cause):
    resource = pytest.importorskip("resource")
    (tmp_path / "m.mod").write_text(model)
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


@pytest.mark.slow
def test_search_that_finds_nothing_is_cut_off(monkeypatch):
    monkeypatch.setattr("mathprog_core.evaluation.tuples.evaluator.LONGEST_SEARCH", 1000)
    assert "too large" in str(
        run_ours("check: forall{i in 1..1e6, j in 1..1e6} Uniform01() > -1;").error
    )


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


def test_a_branching_recursion_goes_on_where_its_frames_were_dropped(monkeypatch):
    monkeypatch.setattr("mathprog_core.evaluation.tuples.evaluator._STAGE_DEPTH", 50)
    model = """
        param p{i in 0..1500, k in 1..3} := if i then 1 + max{j in 1..3} (p[i-1,j] + j * k) mod 97;
        printf '%d', p[1500,2];
    """
    p = [0, 0, 0]
    for _ in range(1500):
        p = [max((p[j - 1] + j * k) % 97 for j in (1, 2, 3)) + 1 for k in (1, 2, 3)]
    assert printed(model) == str(p[1])


@pytest.fixture
def sets_of_20_000(monkeypatch):
    """Lowers the limit of size, and gives what evaluates a set's `card` under it."""
    for module in ("expansion", "sets"):
        monkeypatch.setattr(f"mathprog_core.evaluation.arrays.{module}.MOST_MEMBERS", 20_000)
    monkeypatch.setattr("mathprog_core.evaluation.arrays.joins._LONGEST_STORED_RANGE", 5000)
    monkeypatch.setattr("mathprog_core.evaluation.arrays.expansion._SAMPLED", 4000)
    monkeypatch.setattr("mathprog_core.evaluation.arrays.sets._MERGED_FROM", 5000)
    return lambda text: run_ours(f"printf '%d', card({text});", tuning=Tuning(chunk_rows=2500))


@pytest.mark.parametrize(
    ("members", "size"),
    [
        ("setof{a in 1..600, b in 1..100: a <= 10 + b / 1e9} (a * 1e4 + b)", 1000),
        ("setof{a in 1..30, b in 1..3000} 'k' & b", 3000),
        ("setof{i in 1..90000} min(i, 15000) / 7", 15_000),
        ("{a in 1..200, b in 1..1000: (a + b) mod 10 = 0}", 20_000),
        ("{i in 0..20000: i / 1 <> 5}", 20_000),
    ],
)
def test_a_set_that_only_looks_too_large_keeps_its_members(sets_of_20_000, members, size):
    assert sets_of_20_000(members).texts[TERMINAL] == str(size)


@pytest.mark.parametrize(
    "members",
    [
        "setof{i in 0..20000} 'k' & i",
        "setof{i in 0..20001: i / 1 <> 5} 'k' & i",
        "setof{i in 1..200000} (i div 5) / 7",
        "setof{i in 1..90000} min(i, 20001)",
        "{i in 0..20001: i / 1 <> 5}",
        "{a in 1..300, b in 1..1000: (a + b) mod 10 = 0}",
    ],
)
def test_a_set_past_the_limit_is_refused(sets_of_20_000, members):
    assert "too large" in sets_of_20_000(members).error.message


@pytest.mark.parametrize(
    "condition", ["Uniform01() > 0.999", "Uniform01() - Normal01() > 3", "r[i] > 0.999"]
)
def test_a_vast_search_that_ends_soon_draws_as_a_short_one_does(condition):
    model = "param r{{i in 1..{0}}} := Uniform01(); printf '%d %.9f',"
    model += " (exists{{i in 1..{0}}} {1}), Uniform01();"
    assert printed(model.format("1e9", condition)) == printed(model.format("1e5", condition))
