"""A kept instance that is changed and solved again, beside other ways to do the same.

All of it runs in this process. The routes of a case take turns, and the median step counts.
"""

import logging
import math
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import highspy
import numpy as np
import pandas as pd

import mathprog_io
from benchmarks import inputs
from benchmarks.agreement import Disagreement
from benchmarks.cases import Missing, Workplace
from benchmarks.routes import Seconds
from benchmarks.side_by_side import Bench

_DAYS, _WINDOW, _WIND_FARMS, _RATING, _ROOM = 200, 48, 10, 100.0, 400.0
_PLANTS = pd.Index([f"plant{k}" for k in range(40)], name="plant")
_BATTERIES = pd.Index(["north", "south", "east"], name="battery")
_HOURS = pd.RangeIndex(_WINDOW, name="hour")
_FUEL_COST = pd.Series([0.0] * _WIND_FARMS + list(range(50, 140, 3)), _PLANTS)

Step = Callable[[], float]
"""Gives a window's data, solves, reads what the batteries hold, and returns the optimum."""


def _windows() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For windows a day apart: the demand, the wind, and what the batteries hold at first."""
    random, hours = np.random.default_rng(1), np.arange(24 * _DAYS + _WINDOW)
    demand = 2000 + 600 * np.sin(hours * np.pi / 12) + random.normal(0, 50, len(hours))
    wind = random.uniform(0, 1, (_WIND_FARMS, len(hours)))
    for opens in range(0, 24 * _DAYS, 24):
        window = slice(opens, opens + _WINDOW)
        yield demand[window], wind[:, window], random.uniform(0, _ROOM, len(_BATTERIES))


def _data(opens: int, demand: np.ndarray, wind: np.ndarray, held: np.ndarray) -> dict:
    hours = _HOURS + opens
    return {
        "opens": opens,
        "closes": hours[-1],
        "demand": pd.Series(demand, hours),
        "weather": pd.DataFrame(wind, _PLANTS[:_WIND_FARMS], hours).stack(),
        "held_at_first": dict(zip(_BATTERIES, held.tolist(), strict=True)),
    }


def _instance() -> mathprog_io.Instance:
    lasting = {
        "PLANTS": list(_PLANTS),
        "BATTERIES": list(_BATTERIES),
        "rating": dict.fromkeys(_PLANTS, _RATING),
        "room": dict.fromkeys(_BATTERIES, _ROOM),
        "fuel_cost": _FUEL_COST,
    }
    model = mathprog_io.load(inputs.MODELS / "dispatch.mod")
    return model.instance(lasting | _data(0, *next(_windows())))


def _ours(hours_between: int) -> Iterator[Step]:
    instance = _instance()

    def step(data: dict) -> float:
        instance.update(data)
        result = instance.solve()
        result["held"]
        return result.objective

    for day, window in enumerate(_windows()):
        yield partial(step, _data(day * hours_between, *window))


def _by_hand() -> Iterator[Step]:
    matrix, highs = _instance().matrix(), highspy.Highs()
    rows, columns = matrix.rows, matrix.columns
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(columns), columns.lb.values, columns.ub.values)
    highs.changeColsCost(len(columns), np.arange(len(columns)), columns.cost.values)
    values, indices, starts = matrix.csr
    highs.addRows(len(rows), rows.lb.values, rows.ub.values, len(values), starts, indices, values)
    sides = np.flatnonzero(rows.name.str.match(r"supply|stock\[\w+,0\]"))
    windy = np.arange(_WIND_FARMS * _WINDOW)
    held = np.flatnonzero(columns.name.str.startswith("held"))

    def step(demand: np.ndarray, wind: np.ndarray, at_first: np.ndarray) -> float:
        given = np.append(demand, at_first)
        highs.changeRowsBounds(len(sides), sides, given, given)
        highs.changeColsBounds(len(windy), windy, 0.0 * windy, _RATING * wind.ravel())
        highs.run()
        np.array(highs.getSolution().col_value)[held]
        return highs.getObjectiveValue()

    return (partial(step, *window) for window in _windows())


def _linopy() -> Iterator[Step]:
    try:
        import linopy
        from xarray import DataArray
    except ImportError:
        raise Missing("linopy is not installed") from None
    logging.getLogger("linopy").setLevel(logging.ERROR)
    model, stores = linopy.Model(), [_BATTERIES, _HOURS]
    output = model.add_variables(0, _RATING, [_PLANTS, _HOURS], "output")
    inflow, outflow = (model.add_variables(0, _ROOM / 4, stores, x) for x in ("inflow", "outflow"))
    held = model.add_variables(0, _ROOM, stores, "held")
    unserved = model.add_variables(0, np.inf, [_HOURS], "unserved")
    model.add_objective(2500 * unserved.sum() + (output * DataArray(_FUEL_COST)).sum())
    supplied = unserved + output.sum("plant") + (outflow - inflow).sum("battery")
    supply = model.add_constraints(supplied == 0, name="supply")
    gained = held - 0.9 * inflow + outflow - held.shift(hour=1).fillna(0)
    stock = model.add_constraints(gained == 0, name="stock")
    fired = output.isel(plant=slice(_WIND_FARMS, None))
    ramp = (fired - fired.roll(hour=1)).isel(hour=slice(1, None))
    model.add_constraints(ramp <= 0.3 * _RATING, name="up")
    model.add_constraints(ramp >= -0.3 * _RATING, name="down")
    solver = linopy.solvers.Solver.from_name(
        "highs", model, io_api="direct", options={"output_flag": False}, track_updates=True
    )

    def step(demand: DataArray, most: DataArray, at_first: DataArray) -> float:
        supply.update(rhs=demand)
        output.update(upper=most)
        stock.update(rhs=at_first)
        solver.solve(model, assign=True, disallow_rebuild=True)
        held.solution.to_numpy()
        return model.objective.value

    for demand, wind, at_first in _windows():
        weather = np.vstack([wind, np.ones((len(_PLANTS) - _WIND_FARMS, _WINDOW))])
        most = DataArray(_RATING * weather, [_PLANTS, _HOURS])
        first = DataArray(np.outer(at_first, _HOURS == 0), stores)
        yield partial(step, DataArray(demand, [_HOURS]), most, first)


def _in_turn(plain: Callable[[], Iterator[Step]], hours_between: int, *_: object) -> Seconds:
    """Each route takes ten windows at its turn, as a loop would keep the processor's caches."""
    routes, seconds, optima = (plain(), _ours(hours_between)), ([], []), ([], [])
    for day in range(2 * _DAYS):
        turn = day // 10 % 2
        step, began = next(routes[turn]), time.perf_counter()
        optima[turn].append(step())
        seconds[turn].append(time.perf_counter() - began)
    if not all(map(partial(math.isclose, rel_tol=1e-6), *optima)):
        raise Disagreement("the optima of the windows differ")
    return 1000 * statistics.median(seconds[0]), 1000 * statistics.median(seconds[1])


def _what_if(member: str, to_solver: bool, bench: Bench, place: Workplace, _: Path) -> Seconds:
    """Until the problem stands, or with `to_solver` until HiGHS is told to run."""
    model, data = mathprog_io.load(place.public("osemosys.txt")), place.public("simplicity.txt")
    instance, starts, run = model.instance(data), [], highspy.Highs.run
    instance.solve(outputs=False)
    afresh, changed = [], []
    with patch.object(highspy.Highs, "run", lambda x: starts.append(time.perf_counter()) or run(x)):
        for value in np.linspace(2, 3, 9).tolist():
            optima = []
            for seconds in afresh, changed:
                starts.clear()
                began = time.perf_counter()
                if seconds is changed:
                    instance.update({member: value})
                solved = instance if seconds is changed else model.instance([data, {member: value}])
                stood = time.perf_counter()
                optima.append(solved.solve(outputs=False).objective)
                seconds.append((starts[0] if to_solver else stood) - began)
            if not math.isclose(*optima, rel_tol=1e-6):
                raise Disagreement(f"the optima differ: {optima}")
    return 1000 * statistics.median(afresh), 1000 * statistics.median(changed)


_COST = "VariableCost[SIMPLICITY,GAS_IMPORT,1,2030]"
_DEMAND = "SpecifiedAnnualDemand[SIMPLICITY,FEL1,2030]"
CASES = {
    "loop-window": (
        "In ms: a 48-hour dispatch window, against the matrix kept in HiGHS by hand",
        partial(_in_turn, _by_hand, 0),
    ),
    "loop-window-moving": (
        "The same, with the set of hours moving on",
        partial(_in_turn, _by_hand, 24),
    ),
    "loop-window-linopy": (
        "`loop-window`, against linopy's persistent solver",
        partial(_in_turn, _linopy, 0),
    ),
    "loop-cost": (
        "In ms: changing one cost of OSeMOSYS simplicity, against translating afresh",
        partial(_what_if, _COST, False),
    ),
    "loop-cost-to-solver": (
        "The same, both until HiGHS starts",
        partial(_what_if, _COST, True),
    ),
    "loop-demand": ("As `loop-cost`, for one demand", partial(_what_if, _DEMAND, False)),
    "loop-demand-to-solver": (
        "The same, both until HiGHS starts",
        partial(_what_if, _DEMAND, True),
    ),
}
