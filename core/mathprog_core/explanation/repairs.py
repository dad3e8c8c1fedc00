"""Finds the changes of single inputs that would mend an infeasible or unbounded model.

The suspects are the inputs with a hand in the problem's strain. A slope tells how far one must
move. What makes it likely is to be odd beside its neighbours, since a slip is seldom made twice
in a row.

Each suspect is put on trial: the model is evaluated again with its one value changed, and solved.
Where that falls short, the trial's own slopes give the next value.
"""

import copy
import math
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, amended
from mathprog_core.errors import MathProgError
from mathprog_core.evaluation.instance import Instance, evaluating
from mathprog_core.explanation.decisions import Decisions
from mathprog_core.explanation.inputs import Input, distance, input_parameters
from mathprog_core.explanation.slopes import NO_SLOPES, SlopeFinder, Slopes, Weights
from mathprog_core.matrix.program import LOWER, UPPER, Program
from mathprog_core.matrix.solution import Status
from mathprog_core.solver.conflict import Strain, runaway, shortfall
from mathprog_core.solver.diagnosis import Diagnosis, Repair, diagnose, number_text
from mathprog_core.solver.options import DEFAULT_SOLVER, SolverOptions
from mathprog_core.solver.solving import solve
from mathprog_core.store.arrays import Array, Mask, Numbers
from mathprog_core.store.symbols import plain_symbol
from mathprog_core.syntax import statements as s
from mathprog_core.tables.places import Places

_LEAST_SECONDS, _TIMES_THE_RUN = 10, 5
# The effort of all trials, counted in non-zeros, of which each statement and trial has its share.
_EFFORT, _PER_STATEMENT, _PER_TRIAL = 2_000_000, 500, 15_000
_CHEAP = 15  # with so many trials left, a figure is narrowed down and its far side is tried
_MOST_REPAIRS, _MOST_FAILURES, _MOST_NAMED = 3, 3, 3
_MOST_GROUPS, _MOST_ROUNDS, _MOST_STEPS = 100, 8, 20
_TOLERANCE = 1e-7  # that of the solvers
_MOST_SUSPECTS = 200  # of one parameter
_FIRST_STEP = 0.05
_NO_LIMIT = 1e20
_ODD = 3.0  # a score that only an odd value reaches


class _Suspect(NamedTuple):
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


class _Change(NamedTuple):
    """A new value. With `is_open`, one that goes further should serve as well."""

    suspect: _Suspect
    needs: float
    is_open: bool = False
    mends_all: bool = False


class _Trial(NamedTuple):
    """A model with some changes. It has no `strain` if it was solved."""

    instance: Instance
    strain: Strain | None = None


def explain(instance: Instance, status: Status, options: SolverOptions, took: float) -> Diagnosis:
    """For an infeasible or unbounded run, which `took` so many seconds."""
    seconds: float = math.ceil(max(_LEAST_SECONDS, _TIMES_THE_RUN * took))
    seconds = min(seconds, max(options.time_limit or seconds, 1))
    with evaluating(None):
        search = _RepairSearch(instance, status, options, time.monotonic() + seconds)
        strain = search.strain_of(instance)
        note = search.find_all(strain) if strain else ""
        if time.monotonic() > search.deadline:
            note += f" The search for repairs ended at its limit of {seconds:g} s."
        if strain and search.groups:  # the conflict to show is that of the first repair
            strain.amounts[list(search.groups[0][0].suspect.parts)] += strain.amounts.max()
        found = diagnose(instance.problem, status, options, strain, search.inputs_in)
        groups = enumerate(search.groups, 1)
        repairs = [_repair(each, number, status) for number, group in groups for each in group]
    return found._replace(repairs=repairs, note=note.strip())


class _RepairSearch:
    """The search for one run's repairs. `groups` has those of each fault, the likeliest first."""

    def __init__(self, instance: Instance, status: Status, options: SolverOptions, deadline: float):
        self._instance, self._options, self.deadline = instance, options, deadline
        self._is_unbounded = status == Status.UNBOUNDED
        self._program = Program.of(instance.problem, relax=options.relax)
        effort = len(self._program.columns) + _PER_STATEMENT * len(instance.model.above_solve)
        self._trials = _EFFORT // (effort + _PER_TRIAL)  # the first repair gets all that it needs
        self.groups: list[list[_Change]] = []

    def strain_of(self, instance: Instance, before: Program | None = None) -> Strain | None:
        program = Program.of(instance.problem, relax=self._options.relax)
        if self._is_unbounded:
            return runaway(program, instance.problem.objective_row or 0, self.deadline)
        return shortfall(program, self.deadline, before)

    def find_all(self, strain: Strain) -> str:
        """Fill `groups`, and say what they add up to. Mending some faults may bring out others."""
        trial: _Trial | None = _Trial(self._instance, strain)
        leaders: list[_Change] = []
        for _ in range(_MOST_ROUNDS):
            if not (trial and trial.strain):
                break
            suspects = list(_find_suspects(trial.instance, trial.strain))
            left = set(np.flatnonzero(trial.strain.amounts).tolist())
            while left and len(self.groups) < _MOST_GROUPS:
                if not (group := self._group(suspects, left, trial.strain, leaders)):
                    break
                self.groups.append(group)
                left -= group[0].suspect.parts
            if len(self.groups) == len(leaders) or self.groups[0][0].mends_all:
                break
            leaders = [group[0] for group in self.groups]
            trial = self._trial(leaders)
        note = f"There are {len(self.groups)} separate faults." * (len(self.groups) > 1)
        if trial and not trial.strain:
            return note and f"{note} A solve with the first change for each has confirmed them."
        return note + " These changes are not enough." * bool(trial and leaders)

    def _group(
        self, suspects: list[_Suspect], left: set[int], strain: Strain, earlier: list[_Change]
    ) -> list[_Change]:
        """The repairs for the likeliest fault in the parts that are `left`."""
        taken = {group[0].suspect.key for group in self.groups}
        ranked = [each for each in suspects if each.parts & left and each.key not in taken]
        ranked.sort(key=lambda each: -each.score - len(each.parts & left) / len(left))
        group: list[_Change] = []
        failures: Counter[Input] = Counter()
        for suspect in ranked:
            parts = group[0].suspect.parts if group else suspect.parts
            is_hopeless = failures[suspect.members] >= _MOST_FAILURES and self._trials < 4 * _CHEAP
            if len(group) == _MOST_REPAIRS or is_hopeless or not parts <= suspect.parts:
                continue
            change: _Change | None = _estimate(suspect)
            is_first = not (self.groups or group or failures.total() >= _MOST_FAILURES)
            if (self._trials > 0 or is_first) and not math.isnan(suspect.guess):
                others = strain.amounts.sum() - strain.amounts[list(parts)].sum()
                mended = self._mend(suspect, others, earlier)
                change = mended or (change if time.monotonic() > self.deadline else None)
            elif not (suspect.is_reckoned or suspect.is_odd or strain.is_ray):
                change = None
            if not change and suspect is ranked[0]:  # there may be two faults in one part
                is_one_of_two = sum(x.is_odd for x in ranked if x.parts & parts) > 1
                if is_one_of_two and suspect.is_odd:
                    change = _estimate(suspect, usual=True)
            failures[suspect.members] += not change
            group += [change] if change else []
        # If no input is enough by itself, the likeliest may be one of several that are needed.
        return group or [_estimate(each, usual=each.is_odd) for each in ranked[:1]]

    def _mend(self, suspect: _Suspect, others: float, earlier: list[_Change]) -> _Change | None:
        """The nearest value that leaves only the `others` of the strain."""
        value, guess, rounded = suspect.value, _estimate(suspect).needs, suspect.rounded
        bad, good, is_whole, point = value, None, False, None
        for step in range(_MOST_STEPS):
            trial = self._trial([*earlier, _Change(suspect, guess)], point, may_go_on=not earlier)
            strain = trial.strain if trial else None
            is_eased = trial and (not strain or strain.amounts.sum() * (1 - 1e-7) <= others)
            if is_eased and not (strain and strain.steps):
                # The first figure is mostly the best, so the next is just short of it.
                short = guess + math.copysign(1e-3 * abs(guess or value), value - guess)
                good, guess = guess, rounded(short if good is None else (guess + bad) / 2, bad, 4)
                is_whole = not strain
                if not suspect.is_reckoned or self._trials < _CHEAP:
                    break
            elif good is not None:
                bad, guess = guess, rounded((good + guess) / 2, value, 4)
            elif strain and is_eased:
                point = strain.point
                bad, guess = guess, rounded(guess + strain.steps * (guess - value), guess)
            elif not trial or not strain or strain.steps or step > min(max(self._trials, 2), 7):
                return None
            elif move := _next_move(suspect, trial.instance, strain):
                digits = 6 if move * (guess - value) > 0 else 15  # an equation needs them all
                bad, guess = guess, rounded(guess + move, guess, digits)
            if guess == bad or guess * value < 0 <= suspect.guess * value:
                break
            if good is not None and not min(good, bad) < guess < max(good, bad):
                break
        if good is None:
            return None
        is_open = suspect.is_reckoned and (good != 0 or value < 0)
        if is_open and is_whole and self._trials >= _CHEAP:
            beyond = rounded(good + math.copysign((good or value) / 50, good - value), good)
            further = self._trial([*earlier, _Change(suspect, beyond)])
            is_open = bool(further and not further.strain)
        return _Change(suspect, good, is_open, is_whole and not earlier)

    def _trial(
        self, changes: list[_Change], point: Numbers | None = None, *, may_go_on: bool = False
    ) -> _Trial | None:
        """None if the model refuses the changes, or time runs out. `point` may be a solution."""
        self._trials -= 1
        first, options, seconds = self._instance, self._options, self.deadline - time.monotonic()
        if seconds <= 0 or any(math.isnan(each.needs) for each in changes):
            return None
        data = copy.copy(first.data)
        data.amendments = dict(data.amendments)
        for suspect, needs, *_ in changes:
            name = suspect.members.parameter.name
            subscripts = suspect.members.layout.subscripts(np.array([suspect.position]))
            change = GivenParameter(subscripts, np.array([needs]), Places(name).add(1, None))
            data.amendments[name] = amended(data.amendments.get(name, change), change)
        with suppress(MathProgError):  # such as a check that the new value fails
            instance = Instance(first.model, data, seed=first.seed)
            instance.replay(first.history._replace(solutions=[], asked={}))
            problem = instance.problem = instance.problem._replace(maximize=first.problem.maximize)
            program = Program.of(problem, relax=options.relax)
            if not _solves(point, program):
                strain = self.strain_of(instance, self._program if may_go_on else None)
                if strain and (strain.amounts.any() or strain.steps):
                    return _Trial(instance, strain)
                point = strain.point if strain else None
            # HiGHS has found that solution already, and a large model is not solved twice.
            trusts_point = self._trials < _CHEAP and options.solver == DEFAULT_SOLVER
            if trusts_point and _solves(point, program):
                return _Trial(instance)
            problem = problem if self._is_unbounded else problem._replace(objective_row=None)
            options = SolverOptions(seconds, relax=options.relax, solver=options.solver)
            if solve(problem, options).status.has_solution:
                return _Trial(instance)
        return None

    def inputs_in(self, sides: Array, is_balance: Mask) -> dict[int, list[str]]:
        """For the rows and columns with `sides`, a few inputs each. In a balance, only repairs."""
        weights = Weights((sides & LOWER) / 3, 1.0 * (sides & UPPER), 0, np.arange(len(sides)))
        instance = self._instance
        keys = [each.suspect.key for group in self.groups for each in group]
        finder = SlopeFinder(instance, input_parameters(instance.model), "any")
        found: dict[int, list[str]] = {}
        for parameter, (positions, rows, _) in finder.slopes(weights).items():
            members = Input(instance.engine, parameter)
            is_named = np.isin(positions, [at for each, at in keys if each is parameter])
            values = members.values(positions)
            for k in np.flatnonzero(is_named | ~is_balance[rows]):
                if len(texts := found.setdefault(int(rows[k]), [])) < _MOST_NAMED or is_named[k]:
                    text = f"{members.name(positions[k])} = {number_text(values[k])}"
                    texts.insert(0 if is_named[k] else len(texts), text)
        return found


def _estimate(suspect: _Suspect, *, usual: bool = False) -> _Change:
    if usual:
        return _Change(suspect, min(suspect.neighbours, key=lambda x: abs(x - suspect.value)))
    if suspect.is_reckoned:
        return _Change(suspect, suspect.rounded(suspect.guess, suspect.value), True)
    return _Change(suspect, suspect.guess)


def _next_move(suspect: _Suspect, instance: Instance, strain: Strain) -> float:
    """The step that the slopes ask of the suspect, or 0 if it has no hand in this strain."""
    parameter = suspect.members.parameter
    slopes = _strain_slopes(instance, strain, [parameter]).get(parameter, NO_SLOPES)
    moves = (-strain.amounts[slopes.tags] / slopes.amounts)[slopes.positions == suspect.position]
    return float(max(moves[np.isfinite(moves)], key=abs, default=0))


def _solves(point: Numbers | None, program: Program) -> bool:
    if point is None or len(point) != program.column_count:
        return False
    values = np.append(program.activities(point)[0], point)
    return bool(program.all_bounds().excess(values).max(initial=0) <= _TOLERANCE)


def _repair(change: _Change, group: int, status: Status) -> Repair:
    suspect, needs, is_open, is_confirmed = change
    members, position, value = suspect.members, suspect.position, suspect.value
    figure = number_text(needs) + is_open * (" or less" if needs < value else " or more")
    advice = f"It may need {figure} (an estimate)."
    if is_confirmed:
        verdict = "has an optimum" if status == Status.UNBOUNDED else "is feasible"
        advice = f"The model {verdict} with {figure}."
    elif math.isnan(needs):
        advice = "With that value, a limit may be missing."
    if shown := list(map(number_text, suspect.neighbours)):
        advice += f" Its neighbour{'s are' if shown[1:] else ' is'} {' and '.join(shown)}."
    name, member = members.parameter.name, list(map(plain_symbol, members.member(position)))
    figures, source = (value, None if math.isnan(needs) else needs), members.source(position)
    text = f"{members.name(position)} is {number_text(value)} ({source})."
    return Repair(name, member, *figures, is_confirmed, source, group, text, advice)


def _strain_slopes(
    instance: Instance, strain: Strain, wanted: list[s.Parameter]
) -> dict[s.Parameter, Slopes]:
    """How each part's amount moves with the inputs. Along a ray, constants do not count."""
    counts, point = strain.amounts[strain.parts] > 0, strain.point
    objective = -strain.lower[instance.problem.objective_row or 0] if strain.is_ray else 0
    weights = Weights(strain.lower * counts, strain.upper * counts, objective, strain.parts)
    found = SlopeFinder(instance, wanted, point).slopes(weights)
    constants = SlopeFinder(instance, wanted, 0 * point).slopes(weights) if strain.is_ray else {}
    for each, still in constants.items():
        negated = still._replace(amounts=-still.amounts)
        found[each] = Slopes.total([found.get(each, NO_SLOPES), negated])
    return found


def _find_suspects(instance: Instance, strain: Strain) -> Iterator[_Suspect]:
    strain = _with_every_limit(strain, Program.of(instance.problem))
    wanted, problem, point = input_parameters(instance.model), instance.problem, strain.point
    lower, upper = ((side != 0) & (strain.amounts[strain.parts] > 0) for side in strain[2:4])
    statements: list[s.Declaration] = []
    if strain.is_ray:  # the limits that it would meet, if they were there
        moves = np.append(Program.of(problem).activities(point)[0], point)
        lower, upper, mentions = moves < 0, moves > 0, instance.engine.analysis.mentions
        running = {each.declaration for each in problem.column_blocks if point[each.places].any()}
        declarations = instance.model.declarations.values()
        statements = [each for each in declarations if running & mentions(each)]
    weights = Weights(lower / 3, upper * 1.0, 0, strain.parts)  # unequal, so that nothing cancels
    slopes = _strain_slopes(instance, strain, wanted)
    factors = SlopeFinder(instance, wanted, "any").slopes(weights)
    limits = SlopeFinder(instance, wanted, "zero").slopes(weights)
    decided = Decisions(instance, wanted).find(weights, statements)
    is_there, codes = lower | upper, [np.empty(0, np.int32)]
    for block in problem.all_blocks():
        if len(own := np.flatnonzero(is_there[block.places])):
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
) -> Iterator[_Suspect]:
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
        yield _Suspect(
            scores[k] - 0.2 * min(rank, 2),  # so that one parameter does not fill the list
            members,
            int(positions[k]),
            float(values[k]),
            float(guesses[k]),
            bool(is_reckoned[k]),
            around[~np.isnan(around)].tolist(),
            frozenset(every_part or own[strain.amounts[own] > 0].tolist()),
        )
