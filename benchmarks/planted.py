"""Plants one wrong cell at a time in real models, and sees whether the repairs find it."""

import random
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mathprog_io
from benchmarks.agreement import Disagreement
from benchmarks.cases import Workplace

_MOST_DRAWS = 40


class Slip(NamedTuple):
    """A kind of mistake: `spoil` gives a wrong value for a right one, or None to drop its row.

    Cells are drawn from those that the query `among` keeps, until one makes the model infeasible.
    """

    kind: str
    parameter: str
    spoil: Callable[[float, random.Random], float | None]
    among: str = "value > 0"


class Planted(NamedTuple):
    """`rank` is the cell's place among the repairs, from 1. `seconds` are the run's, of CPU."""

    kind: str
    cell: str
    rank: int | None
    confirmed: int
    lines: int
    seconds: float


def _times(*factors: float) -> Callable[[float, random.Random], float]:
    return lambda value, draw: value * draw.choice(factors)


def _between(low: float, high: float) -> Callable[[float, random.Random], float]:
    return lambda _, draw: round(draw.uniform(low, high), 3)


# simplicity can import or buy its way out of most slips, so these keep to the parts that it cannot.
_CAPPED = "t in ['HYD1', 'HYD2', 'RIVER', 'GAS_EXTRACTION']"
_FORCED = "t in ['ETHPLANT', 'SUGFACTORY', 'LNDFORCOV'] and value > 0"
SIMPLICITY = [
    Slip("demand", "AccumulatedAnnualDemand", _times(100, 1000), "f == 'ETH'"),
    Slip("emission limit", "AnnualEmissionLimit", _between(0, 0.04)),
    Slip("emission limit", "ModelPeriodEmissionLimit", _between(-0.9, -0.1), "e == 'CO2'"),
    Slip("capacity limit", "TotalAnnualMaxCapacity", _between(1, 1.1), "t == 'ETHPLANT'"),
    Slip("capacity limit", "TotalTechnologyAnnualActivityUpperLimit", _times(0.01, 0.001)),
    Slip("lower limit", "TotalAnnualMinCapacity", _between(20, 90), _CAPPED),
    Slip("factor", "InputActivityRatio", _times(100, 1000), _FORCED),
    Slip("factor", "AvailabilityFactor", _times(0), _FORCED),
    Slip("missing row", "OutputActivityRatio", lambda *_: None, "f == 'SUGCAN' and value > 0"),
]
DISTRIBUTION = [
    Slip("demand", "dt", _times(10, 100)),
    Slip("capacity limit", "rmax", _times(0.5, 0.1)),
    Slip("lower limit", "rtmin", _between(7.9, 8), "value == 0"),
    Slip("missing row", "sc", lambda *_: None, "value < 99"),
    Slip("factor", "pt", _times(10, 100, 0.01)),
    Slip("factor", "hd", _times(10, 0.1)),
    Slip("factor", "dp", _times(10, 0.1)),
]
CASES = {
    "repairs-simplicity": (SIMPLICITY, 18),
    "repairs-dist": (DISTRIBUTION, 12),
}


def model_of(name: str, place: Workplace) -> tuple[mathprog_io.Model, list[Path]]:
    """OSeMOSYS is cut at `solve`, so that a feasible draw writes no tables."""
    if name == "repairs-dist":
        return mathprog_io.load(place.examples / "dist.mod"), []
    text = place.public("osemosys.txt").read_text().partition("\nsolve;")[0]
    return mathprog_io.loads(text), [place.public("simplicity.txt")]


def plant(
    model: mathprog_io.Model, data: list[Any], slips: list[Slip], count: int, seed: int
) -> Iterator[Planted]:
    """Each table is given whole, since a single override would give its cell away."""
    draw, sound = random.Random(seed), model.solve(data)
    for turn in range(count):
        for attempt in range(_MOST_DRAWS):
            slip = slips[(turn + attempt // 8) % len(slips)]
            table = sound[slip.parameter]
            row = draw.choice(list(table.query(slip.among).index))
            *member, value = table.astype(object).loc[row]
            table.loc[row, "value"] = wrong = slip.spoil(value, draw)
            spoilt = [*data, {slip.parameter: table.dropna() if member else wrong}]
            began = time.process_time()
            try:
                result = model.solve(spoilt)
            except mathprog_io.MathProgError:  # one of the model's own checks has caught it
                continue
            if result.status == "infeasible":
                break
        else:
            raise Disagreement(f"no draw of {slip.parameter} made the model infeasible")
        seconds = time.process_time() - began
        cells = [(each["parameter"], each["member"]) for each in result.repairs]
        confirmed = [each for each in result.repairs if each["confirmed"]]
        for each in confirmed:
            change = {_name(each["parameter"], each["member"]): each["needs"]}
            if model.solve([*spoilt, change]).status == "infeasible":
                raise Disagreement(f"{change} was confirmed, and is infeasible")
        planted = slip.parameter, member
        rank = cells.index(planted) + 1 if planted in cells else None
        lines = len(result.explanation.splitlines())
        yield Planted(slip.kind, _name(*planted), rank, len(confirmed), lines, seconds)


def _name(parameter: str, member: list[Any]) -> str:
    return f"{parameter}[{','.join(map(repr, member))}]" if member else parameter
