"""Names the inputs that have a hand in a problem's strain, and says how likely each is at fault.

A slope tells how far an input must move. What makes it likely is to be odd beside its neighbours,
since a slip is seldom made twice in a row.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mathprog_core.evaluation.instance import Instance
from mathprog_core.explanation.decisions import Decisions
from mathprog_core.explanation.inputs import Input, distance, input_parameters
from mathprog_core.explanation.slopes import NO_SLOPES, SlopeFinder, Slopes, Weights
from mathprog_core.matrix.program import Program
from mathprog_core.solver.elastic import Strain
from mathprog_core.store.arrays import Array
from mathprog_core.syntax import statements as s

_MOST_SUSPECTS = 200  # of one parameter
_FIRST_STEP = 0.05
_NO_LIMIT = 1e20
_ODD = 3.0  # a score that only an odd value reaches


class Suspect(NamedTuple):
    """An input with a hand in some `parts` of a strain, and a `guess` at a better value.

    The guess `is_reckoned` from a slope, or else is a neighbour's value, or NaN.
    """

    score: float
    members: Input
    position: int
    value: float
    guess: float
    is_reckoned: bool
    neighbours: list[float]
    parts: frozenset[int]

    @property
    def key(self) -> tuple[s.Parameter, int]:
        return self.members.parameter, self.position

    @property
    def is_odd(self) -> bool:
        return self.score > _ODD and bool(self.neighbours)

    def rounded(self, number: float, away_from: float, digits: int = 6) -> float:
        """To few digits, or to a whole number if the parameter asks for one."""
        near = float(f"{number:.{digits}g}") if abs(number) > 1e-11 * abs(self.value) else 0.0
        unit = 10.0 ** (math.floor(math.log10(abs(near) or 1)) + 1 - digits)
        if self.members.parameter.kind != "numeric":
            near, unit = float(round(number)), 1.0
        step = math.copysign(unit, number - away_from)
        is_short = (number - near) * step > 1e-9 * abs(near or self.value) * unit
        return float(f"{near + step:.15g}") if is_short else near


def strain_slopes(
    instance: Instance, strain: Strain, wanted: list[s.Parameter]
) -> dict[s.Parameter, Slopes]:
    """How each part's amount moves with the inputs. Along a ray, constants do not count."""
    is_strained, point = strain.amounts[strain.parts] > 0, strain.point
    weights = Weights(strain.lower * is_strained, strain.upper * is_strained, 0, strain.parts)
    if not strain.is_ray:
        return SlopeFinder(instance, wanted, point).slopes(weights)
    weights = weights._replace(objective=-strain.lower[instance.problem.objective_row or 0])
    found = SlopeFinder(instance, wanted, point).slopes(weights)
    for each, still in SlopeFinder(instance, wanted, 0 * point).slopes(weights).items():
        negated = still._replace(amounts=-still.amounts)
        found[each] = Slopes.total([found.get(each, NO_SLOPES), negated])
    return found


def find_suspects(instance: Instance, strain: Strain) -> Iterator[Suspect]:
    strain = _with_every_limit(strain, Program.of(instance.problem))
    wanted, problem, point = input_parameters(instance.model), instance.problem, strain.point
    lower, upper = ((side != 0) & (strain.amounts[strain.parts] > 0) for side in strain[2:4])
    statements: list[s.Declaration] = []
    if strain.is_ray:  # the limits that it would meet, if they were there
        moves = np.append(Program.of(problem).activities(point)[0], point)
        lower, upper, mentions = moves < 0, moves > 0, instance.engine.analysis.mentions
        running = {b.declaration for b in problem.column_blocks if point[b.start :][: b.size].any()}
        declarations = instance.model.declarations.values()
        statements = [each for each in declarations if running & mentions(each)]
    weights = Weights(lower / 3, upper * 1.0, 0, strain.parts)  # unequal, so that nothing cancels
    slopes = strain_slopes(instance, strain, wanted)
    factors = SlopeFinder(instance, wanted, anywhere=True).slopes(weights)
    limits = SlopeFinder(instance, wanted).slopes(weights)
    decided = Decisions(instance, wanted).find(weights, statements)
    count, is_there, codes = len(problem.row_lower), lower | upper, [np.empty(0, np.int32)]
    for blocks, first in (problem.row_blocks, 0), (problem.column_blocks, count):
        for block in blocks:
            if len(own := np.flatnonzero(is_there[first + block.start :][: block.size])):
                codes += [column[own] for column in block.subscripts()]
    symbols = np.unique(np.concatenate(codes))
    for each in wanted:
        found = [x.get(each, NO_SLOPES) for x in (slopes, factors, limits, decided)]
        if any(len(x.positions) for x in found):
            yield from _scored(instance, Input(instance.engine, each), strain, symbols, found)


def _with_every_limit(strain: Strain, program: Program) -> Strain:
    """Duals do not show what holds integers back, so every inequality counts, for a small step."""
    if not strain.needs_integers:
        return strain
    bounds, total = program.all_bounds(), strain.amounts.sum()
    weights = total / _FIRST_STEP / np.maximum(np.abs(bounds), 1) * np.not_equal(*bounds)
    lower, upper = np.where(strain[2:4], strain[2:4], weights * [[1], [-1]])
    part = strain.amounts.argmax()
    return strain._replace(parts=np.full(len(lower), part), lower=lower, upper=upper)


def _scored(
    instance: Instance, members: Input, strain: Strain, symbols: Array, found: list[Slopes]
) -> Iterator[Suspect]:
    """One parameter's suspects. `symbols` are the subscripts that the strain has."""
    everyone, tags, _ = map(np.concatenate, zip(*found, strict=True))
    positions, ids = np.unique(everyone, return_inverse=True)
    is_factor, is_limit, is_deciding = (np.isin(positions, x.positions) for x in found[1:])
    values, records = members.values(positions), members.records(positions)
    known, is_scalar = np.append(members.values(members.given), values), not members.layout.factors

    moves, each_move = np.zeros(len(positions)), -strain.amounts[found[0].tags] / found[0].amounts
    order = abs(each_move).argsort()
    moves[ids[order]] = np.nan_to_num(each_move[order])  # the largest is the last to be set
    # Where a step would take a factor past zero, it is the factor's inverse that has to grow.
    is_past = ~is_limit & (moves / values < -1) & (not strain.is_ray)
    guesses = np.where(is_past, values / (1 - moves / values), values + moves)
    is_signed = is_scalar or strain.is_ray or ((known < 0) & (known != -1)).any()
    is_reckoned = (moves != 0) & ((guesses >= 0) | (values < 0) | is_signed)

    oddness, beside = members.oddness(positions, values)
    first, second = neighbours = np.stack([members.values(each) for each in beside])
    usual = np.where(abs(second - values) < abs(first - values), second, first)
    is_alone = (members.records(beside[0]) < 0) & (members.records(beside[1]) < 0)
    oddness *= ((usual - values) * moves >= 0) | is_alone
    is_reckoned &= is_limit | (oddness < 1) | (not strain.needs_integers)
    matches = np.isin(members.layout.subscripts(positions), symbols)
    is_near = matches.sum(axis=0) >= len(matches) - (len(matches) > 1)
    is_missing = is_near & (is_deciding | (is_limit & (abs(values) >= _NO_LIMIT)))
    is_zero = is_factor & ~is_limit & (values == 0) & ((records >= 0) | is_scalar)
    cases = [is_reckoned, (oddness > 0) & (is_factor | is_missing), is_zero & (not strain.is_ray)]
    guesses = np.select(cases, [guesses, usual, 1], np.nan)

    changes = instance.data.amendments.get(members.parameter.name)  # they are the last records
    is_override = records >= len(members.given) - (len(changes.values) if changes else 0)
    beyond_known = distance(guesses, guesses.clip(np.nanmin(known), np.nanmax(known)))
    scores = (
        2 * np.log1p(np.maximum(oddness - 0.5, 0))
        + 1.0 * (is_reckoned & (oddness > 1) & ((guesses - usual) * moves <= 0))
        + 1.0 * ((oddness > 0) & (records >= 0) & (len(members.given) <= 2))
        + 2.0 * (is_override | (is_scalar and "override" in members.source(0)))
        + 0.7 * is_limit
        + 2.0 * (is_missing & strain.is_ray & (oddness > 0))
        + 0.5 * ((records >= 0) | (oddness > 0) | is_scalar)
        - 1.5 * ~is_reckoned
        - 0.1 * math.log(len(positions))
        - 0.3 * distance(values, guesses)
        - 0.7 * beyond_known * (not is_scalar)
        - 1.0 * (guesses * values < 0)
    )
    kept = np.flatnonzero(~np.isnan(guesses) | (is_missing & strain.is_ray & (values != 0)))
    every_part = np.flatnonzero(strain.amounts).tolist() * strain.needs_integers
    for rank, k in enumerate(kept[np.argsort(-scores[kept], kind="stable")][:_MOST_SUSPECTS]):
        own, around = tags[ids == k], neighbours[:, k]
        yield Suspect(
            scores[k] - 0.2 * min(rank, 2),  # so that one parameter does not fill the list
            members,
            int(positions[k]),
            float(values[k]),
            float(guesses[k]),
            bool(is_reckoned[k]),
            around[~np.isnan(around)].tolist(),
            frozenset(every_part or own[strain.amounts[own] > 0].tolist()),
        )
