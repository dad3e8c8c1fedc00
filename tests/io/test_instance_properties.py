"""After any changes, an instance is what a fresh one is with the same data, fixes and drops."""

import os
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import mathprog_io
from tests.support.effort import usually
from tests.support.outcomes import matrix_of

# Data reaches costs, coefficients, sides, bounds, predicates, subscripts, domains and term lists.
MODEL = mathprog_io.loads("""
    set I; param n integer; set T := 1..n; param limit := 40;
    param cost{I} default 1; param use{I, 1..3} default 1; param cap{I} default 9;
    param need{1..3} default 2; param lag{1..3} default 0; param top default 30; param k default 1;
    param weight{i in I} := 1 + cost[i] / 2;
    param due{t in T} := need[t] + (if t > 1 then due[t-1] / 2);
    set BUSY := {t in T: need[t] > 1};
    var make{i in I, t in T} >= 0, <= cap[i]; var short{1..6} >= 0, <= top;
    var open{I} integer, >= 0, <= 3; var spare >= 0; var rare{1..3} >= 0, <= 1 / (4 - k);
    minimize total: k + sum{i in I, t in T} weight[i] * make[i,t] + 50 * sum{t in T} short[t]
        + sum{i in I} cost[i] * open[i] + 7 * spare;
    s.t. meet{t in BUSY}: sum{i in I} use[i,t] * make[i,t] + short[t + lag[t]] >= due[t];
    s.t. link{i in I: cap[i] > 2}: -limit <= sum{t in T} make[i,t] - 4 * open[i] <= 0;
    s.t. first: k * spare + short[1] >= need[1]; s.t. second: spare - short[2] <= 20;
    s.t. seldom{t in 1..3: k < 3 and need[t] > 3}: rare[t] + spare >= 2;
    check sum{t in 1..3} need[t] < 14;
    solve;
    printf "%g", total;
""")
# For each solver, as an LP and as a MIP.
SEQUENCES = int(os.environ.get("MATHPROG_IO_SEQUENCES", usually(4, thorough=12)))
BASE = {"I": ["a", "b"], "n": 2}
VARIABLES, CONSTRAINTS = ["make", "short", "open", "spare", "rare"], ["meet", "link", "first"]

item, period, amount = st.sampled_from("abc"), st.integers(1, 3), st.integers(0, 5)
whole = st.fixed_dictionaries(
    {},
    optional={
        "cost": st.dictionaries(item, amount),
        "use": st.dictionaries(st.tuples(item, period), amount),
        "need": st.dictionaries(period, amount),
    },
)
single = st.one_of(
    st.tuples(st.just("I"), st.lists(item, unique=True)),
    st.tuples(st.just("n"), period),
    st.tuples(st.sampled_from(["k", "top", "limit"]), amount),
    st.tuples(st.builds("{}[{}]".format, st.sampled_from(["cost", "cap"]), item), amount),
    st.tuples(st.builds("{}[{}]".format, st.sampled_from(["need", "lag"]), period), amount),
    st.tuples(st.builds("use[{},{}]".format, item, period), amount),
).map(lambda pair: dict([pair]))
members = {
    "make": st.tuples(item, period),
    **dict.fromkeys(["short", "rare", "meet"], st.tuples(period)),
    **dict.fromkeys(["open", "link"], st.tuples(item)),
}


def holds(verbs, names):
    def of(name):
        some = st.none()
        if name in members:
            some |= st.lists(members[name], min_size=1, max_size=2, unique=True)
        return st.tuples(st.sampled_from(verbs), st.just(name), some, st.integers(0, 3))

    return st.sampled_from(names).flatmap(of)


fixes, drops = holds(["fix", "unfix"], VARIABLES), holds(["drop", "restore"], CONSTRAINTS)
steps = st.lists(st.one_of(whole, single, single, fixes, drops), min_size=2, max_size=8)


def hold(instance, verb, name, some, value):
    if verb == "fix":
        instance.fix(name, value if some is None else dict.fromkeys(some, value))
    else:
        getattr(instance, verb)(name, some)


def at_once(data, held, **options):
    """`held` has, by name, the value for all members and then those of single ones."""
    instance = MODEL.instance(data, **options)
    for name, (everywhere, singles) in held.items():
        on, off = ("fix", "unfix") if name in VARIABLES else ("drop", "restore")
        if everywhere is not None:
            hold(instance, on, name, None, everywhere)
        for member, value in singles.items():
            with suppress(mathprog_io.ModelError):  # its set has lost it since
                hold(instance, off if value is None else on, name, [member], value)
    return instance


def described(instance):
    return matrix_of(instance.matrix()._problem)


@pytest.mark.parametrize(
    ("solver", "relax", "count"),
    [
        ("highs", True, 2),
        *(
            pytest.param(solver, relax, SEQUENCES, marks=pytest.mark.slow)
            for solver in ("highs", "gurobi", "cplex")
            for relax in (True, False)
        ),
    ],
)
def test_changes_in_turn_give_what_they_give_at_once(solver, relax, count):
    pytest.importorskip({"highs": "highspy", "gurobi": "gurobipy"}.get(solver, solver))

    @settings(max_examples=count, deadline=None, suppress_health_check=list(HealthCheck))
    @given(steps)
    @example([{"need[1]": 4}, {"k": 4}, {"need[1]": 2}, {"k": 1}])  # a bound fails only in use
    @example([{"lag[2]": 3}, {"top": 1}, {"lag[2]": 0}, ("fix", "rare", [(2,)], 0), {"n": 1}])
    def check(steps):
        compare(solver, relax, steps)

    check()


def compare(solver, relax, steps):
    instance, data, held = MODEL.instance(BASE, solver=solver, relax=relax), [BASE], {}
    result = instance.solve()
    for step in steps:
        before = described(instance)
        try:
            instance.update(step) if isinstance(step, dict) else hold(instance, *step)
        except mathprog_io.ModelError:
            assert described(instance) == before
            if isinstance(step, dict) and not held:
                with pytest.raises(mathprog_io.ModelError):
                    MODEL.matrix([*data, step])
            continue
        if isinstance(step, dict):
            data.append(step)
        else:
            verb, name, some, value = step
            value = value if verb in ("fix", "drop") else None
            everywhere, singles = held.get(name, (None, {}))
            singles = singles | dict.fromkeys(some or (), value)
            held[name] = (value, {}) if some is None else (everywhere, singles)
        result = instance.solve()

    fresh = at_once(data, held, relax=relax)
    expected = fresh.solve() if held else MODEL.solve(data, relax=relax)
    assert described(instance) == matrix_of(
        (fresh.matrix() if held else MODEL.matrix(data))._problem
    )
    assert result.status == expected.status
    assert result.objective == pytest.approx(expected.objective, abs=1e-6)
    if result.objective is not None:
        assert float(result.output) == pytest.approx(float(expected.output), abs=1e-4)
        for name in [*VARIABLES, *CONSTRAINTS]:
            frames = (each[name].drop(columns=["value", "dual"]) for each in (result, expected))
            pd.testing.assert_frame_equal(*frames)
