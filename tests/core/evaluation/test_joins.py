"""Sparse models whose full products are far past the limit on visits: only joins can run them."""

import pytest

from tests.support.outcomes import TERMINAL, run_ours

NODES = 100_000
RING = f"""
set N := 1..{NODES};
set A := setof{{i in N, k in 1..2}} (i, 1 + (i + k - 1) mod {NODES});
"""
FIVE = "set S := 1..100; param p{S, S, S, S, S} default 0;\n"
FIVE_DOMAIN = "a in S, b in S, c in S, d in S, e in S"
FIVE_DATA = "param p := 9 1 1 1 1 2  3 100 7 7 7 5  3 2 1 50 4 -1  4 4 4 4 4 0;"


def printed(model, *data):
    outcome = run_ours(model, *data)
    assert outcome.error is None, str(outcome.error)
    return outcome.texts[TERMINAL]


@pytest.mark.parametrize(
    "domain",
    [
        "n in N, (i,n) in A",
        "n in N, (i,j) in A: j = n",
        "n in N, (i,j) in A: n = j and i > 0",
        "n in N, (i,j) in A: j + 1 = n + 1",
        "n in N, i in N: (i,n) in A",
        "n in N, i in N: (i,n) in A union A",
        "(n,i) in N cross N: (i,n) in A",
        "n in N, i in N, (i,n,k) in T",
    ],
)
def test_each_arc_is_visited_once(domain):
    lengths = f"sum{{{domain}}} (n - i) mod {NODES}"
    model = f"{RING} set T := A cross {{1}}; printf '%d', {lengths};"
    assert printed(model) == str(NODES * (1 + 2))


def test_inner_sum_joins_on_the_outer_dummy():
    model = f"{RING} check{{n in N}}: sum{{(i,j) in A: j = n}} 1 = 2; printf 'ok';"
    assert printed(model) == "ok"


@pytest.mark.slow
@pytest.mark.parametrize(
    "holds",
    [
        "exists{(i,j) in A} j = n and i > 0",
        "sum{(i,j) in A} (if j = n then 1) = 2",
        "sum{(i,j) in A: i > 0} (if n = j then 3 else 0) = 6",
        "sum{(i,j) in A: i = n or j = n} 1 = 4",
        "sum{(i,j) in A: i = n or j = n and i > 0 or n = i} 1 = 4",
        "sum{u in N: (n,u) in A or (u,n) in A or u = n} 1 = 5",
        "sum{u in N: u = 1 or u >= n and u <= n} u = (if n = 1 then 1 else n + 1)",
        "sum{u in N: u > n - 3 and u <= n} 1 = min(n, 3)",
        "sum{u in N: n - 2 <= u and n > u} 1 = min(n - 1, 2)",
        "sum{u in N: u + 1 >= n and u < n + 1} u = 2 * n - 1",
    ],
)
def test_integrands_and_inequalities_are_joined(holds):
    assert printed(f"{RING} check{{n in N}}: {holds}; printf 'ok';") == "ok"


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("p[a,b,c,d,e] <> 0", "3 2;3 100;9 1;"),
        ("p[a,b,c,d,e]", "3 2;3 100;9 1;"),
        ("0 < p[a,b,c,d,e]", "3 100;9 1;"),
        ("a < 9 and p[a,b,c,d,e] >= 1", "3 100;"),
    ],
)
def test_sparse_parameter_keeps_the_domains_order(condition, expected):
    assert (
        printed(f"{FIVE} printf{{{FIVE_DOMAIN}: {condition}}} '%d %d;', a, b;", FIVE_DATA)
        == expected
    )


@pytest.mark.slow
def test_alternatives_keep_the_sets_order():
    model = (
        f"{RING} printf{{n in N, (i,j) in A: (j = n or i = n) and n + 0 * i < 3}} '%d>%d ', i, j;"
    )
    assert printed(model) == f"1>2 1>3 {NODES - 1}>1 {NODES}>1 1>2 2>3 2>4 {NODES}>2 "


def test_failure_in_an_alternative_is_reported():
    model = "set S := 0..3000; display sum{i in 1..3, j in S: j = i or 6 / j = i} 1;"
    assert "6 / 0 divides by zero" in str(run_ours(model).error)


def test_sparse_parameter_does_not_hide_a_subscript_outside_its_domain():
    model = (
        "set S := 1..300; param p{S, S} default 0; display sum{a in S, b in S: p[a,b+1] <> 0} 1;"
    )
    assert "p[1,301] is outside the domain of p" in str(run_ours(model, "param p := 2 2 1;").error)


def test_conjunct_moved_forward_stays_guarded():
    model = "printf '%d', sum{i in 0..3000, j in 1..3: i * j > 0 and 6 / i >= 1} 1;"
    assert printed(model) == "18"


def test_failure_in_a_kept_tuple_is_reported_after_a_join():
    error = run_ours("display sum{i in 0..3000, j in 1..3: 6 / i >= 1 and j = 2} 1;").error
    assert "6 / 0 divides by zero" in str(error)


def test_variables_of_a_vast_domain_cost_only_what_is_used():
    model = """
        set S := 1..3000;
        var x{S, S, S, S, S, S, S} >= 0;
        s.t. c{i in 1..2}: x[i,1,1,1,1,1,3000] + x[3000,i,i,i,i,i,i] >= i;
    """
    assert set(run_ours(model).matrix.entries) == {
        ("c[1]", "x[1,1,1,1,1,1,3000]"),
        ("c[1]", "x[3000,1,1,1,1,1,1]"),
        ("c[2]", "x[2,1,1,1,1,1,3000]"),
        ("c[2]", "x[3000,2,2,2,2,2,2]"),
    }


def test_keys_joined_in_bulk_are_the_symbols_that_are_written_out():
    model = """
        set A := {'a', 'é', '', 1.5, 7};
        set K := setof{a in A, i in -4000..4000} (a & '_' & i / 2);
        set LONG := setof{i in 1..3000} (i & substr('XS', 1, i mod 70));
        printf '%d %d ', card(K), card(LONG);
        printf{k in {'a_0', 'é_-1999.5', '_2000', '1.5_0.5', '7_7', 'a_-0'}} '%d', (k in K);
        printf ' %d%d', ('2xx' in LONG), (('69' & substr('XS', 2)) in LONG);
    """.replace("XS", "x" * 70)
    assert printed(model) == "40005 3000 111110 11"
