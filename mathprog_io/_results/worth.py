"""What each input is worth: the change in the objective for one unit more of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mathprog_core.errors import MathProgError, ModelError, nearest_name_hint
from mathprog_core.evaluation.instance import evaluating
from mathprog_core.explanation.decisions import Decisions
from mathprog_core.explanation.inputs import Input, input_parameters, numeric_parameters
from mathprog_core.explanation.slopes import NO_SLOPES, SlopeFinder, Weights
from mathprog_core.matrix.names import printable
from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.solver.options import SolverOptions
from mathprog_core.store.arrays import Array, Codes, Numbers, objects
from mathprog_core.store.index import search
from mathprog_core.store.symbols import plain_symbol
from mathprog_core.syntax.statements import CheckedModel, Constraint, Parameter
from mathprog_io._model.objects import key_names, split_names
from mathprog_io._results.members import Subscript, data_frame, figure, largest, matching
from mathprog_io._results.outcome import Outcome
from mathprog_io._results.terminal import aligned

if TYPE_CHECKING:
    import pandas as pd

RANKING = "*"
FIELDS = ("value", "worth", "mark")
MARKS = {
    "": "",
    "condition": "decides a condition or a set",
    "kink": "stands at a kink",
    "random": "meets a random draw or a kink",
}
_FIXED = "Each worth holds the integer variables fixed at their values."
_MOST_ABSENT = 10
_LARGEST_LISTED = 20_000_000  # of a larger domain, only the members that have data or a worth


class InputWorth(NamedTuple):
    """One member of a parameter. `mark` is a key of MARKS, and says why `worth` may be None."""

    name: str
    value: float
    worth: float | None
    mark: str
    source: str


class MostWorth(NamedTuple):
    """The inputs worth most: `limits` stand as constants or bounds, `others` multiply variables.

    `solution` has the duals that they are made from. Without one, `note` says why.
    """

    note: str
    limits: list[InputWorth]
    others: list[InputWorth]
    solution: Solution | None


class _Worths(NamedTuple):
    """Some members of a parameter, by their ascending positions."""

    members: Input
    positions: Array
    values: Numbers
    worths: Numbers
    marks: Array


def names_to_value(model: CheckedModel, patterns: str | Iterable[str]) -> list[str]:
    """The parameters that names and patterns mean. A lone `*` stays, and asks for the ranking."""
    names, found = [each.name for each in numeric_parameters(model)], []
    for pattern in split_names(patterns):
        found += [RANKING] if pattern == RANKING else matching(pattern, names, "numeric parameter")
    return list(dict.fromkeys(found))


def most_worth(run: Outcome, count: int = 20) -> MostWorth:
    """Limits by the size of their worth, and the others by the effect of 1%."""
    valuation = Valuation(run)
    if not valuation.solution:
        return MostWorth(valuation.note, [], [], None)
    parameters = input_parameters(run.model)
    limits: list[tuple[float, InputWorth]] = []
    others: list[tuple[float, InputWorth]] = []
    with evaluating(None):
        constants = SlopeFinder(run.instance, parameters, "zero").slopes(valuation.weights)
        for members, positions, values, worths, marks in valuation.of(parameters, whole=False):
            is_limit = np.isin(positions, constants.get(members.parameter, NO_SLOPES).positions)
            sizes = np.nan_to_num(abs(np.where(is_limit, worths, worths * values)))
            sizes[values == 0] = 0  # there a dual often holds only for less, which cannot be
            for chosen, own in (limits, sizes * is_limit), (others, sizes * ~is_limit):
                for k in filter(own.__getitem__, largest(own, count)):
                    name, source = members.name(positions[k]), members.source(positions[k])
                    figures = values[k].item(), worths[k].item()
                    chosen.append((-own[k], InputWorth(name, *figures, marks[k], source)))
    first, second = ([each for _, each in sorted(x)[:count]] for x in (limits, others))
    return MostWorth(valuation.note, first, second, valuation.solution)


class Valuation:
    """The worths in one run, from the duals in `solution`. Without one, `note` says why."""

    def __init__(self, run: Outcome) -> None:
        self._run = run
        self.solution, self.note = _with_duals(run)
        if self.solution:
            duals = np.append(self.solution.rows.duals, self.solution.columns.duals)
            is_lower = (duals > 0) != run.problem.maximize
            self.weights = Weights(duals * is_lower, duals * ~is_lower, 1)
            self._set_aside_bounds(self.solution.columns.values)

    def _set_aside_bounds(self, values: Numbers) -> None:
        """A fixed integer's bound has no slope, and nor has the 0 or 1 of a binary variable."""
        problem, is_fixed = self._run.problem, self.note == _FIXED
        bounds = problem.column_lower, problem.column_upper
        for block in problem.column_blocks:
            kind, own = getattr(block.declaration, "kind", ""), block.places
            for end, (weights, bound) in enumerate(zip(self.weights[:2], bounds, strict=True)):
                weights = weights[len(problem.row_lower) :][own]
                if is_fixed and kind != "continuous":
                    weights[:] = np.where(values[own] == bound[own], np.nan, 0)
                elif kind == "binary":
                    weights[(bound[own] == end) & (weights != 0)] = np.nan

    def of(self, parameters: Sequence[Parameter], *, whole: bool = True) -> list[_Worths]:
        """Every member with a value, or else just those that have a worth or a mark."""
        if not self.solution:
            raise MathProgError(self.note)
        instance, ones = self._run.instance, np.ones(len(self.weights.lower))
        finder = SlopeFinder(instance, parameters, self.solution.columns.values)
        decisions = Decisions(instance, parameters)
        rows = [d for d in instance.model.declarations.values() if isinstance(d, Constraint)]
        found, may_draw = [], any(map(instance.engine.analysis.rests_on_draws, rows))
        with evaluating(None):
            all_slopes = finder.slopes(self.weights)
            all_decided = decisions.find(every := Weights(ones, ones / 3, 1), rows)
            # For a parameter that does nothing but decide, a slope of 0 would mislead.
            idle = all_decided.keys() - all_slopes.keys()
            idle -= SlopeFinder(instance, idle, "any").slopes(every).keys()
            for each in parameters:
                members = Input(instance.engine, each)
                slopes, decided = (x.get(each, NO_SLOPES) for x in (all_slopes, all_decided))
                positions = np.union1d(slopes.positions, decided.positions)
                if whole:
                    positions = np.union1d(positions, self._all_positions(members))
                worths, edges = (
                    np.append(x.amounts, 0.0)[search(x.positions, positions)]
                    for x in (slopes, decided)
                )
                worths[:] = np.nan if each in finder.lost else worths
                edges += each in decisions.lost
                marks = objects([""]).repeat(len(positions))
                marks[np.isnan(worths)] = "random" if may_draw else "kink"
                marks[edges != 0] = "condition"
                worths[~np.isfinite(edges) | ((edges != 0) & (each in idle))] = np.nan
                found.append(_Worths(members, positions, members.values(positions), worths, marks))
        return found

    def _all_positions(self, members: Input) -> Array:
        if (members.layout.span or 0) > _LARGEST_LISTED:
            return members.given
        subscripts, columns = self._run.instance.members(members.parameter.name)
        return members.positions(subscripts, len(columns["value"]))

    def columns(self, name: str) -> tuple[dict[str, Codes], dict[str, Array]]:
        """A parameter's subscripts and its FIELDS; or for `*`, the fields of the ranking."""
        model = self._run.model
        if name == RANKING:
            return {}, self._ranking(self.of(input_parameters(model), whole=False))
        parameters = {each.name: each for each in numeric_parameters(model)}
        if name not in parameters:
            hint = nearest_name_hint(str(name), parameters)
            raise ModelError(f"the model has no numeric parameter named {name}", None, hint)
        ((members, positions, *fields),) = self.of([parameters[name]])
        titles = key_names(members.parameter, FIELDS)
        keys = zip(titles, members.layout.subscripts(positions), strict=True)
        return dict(keys), dict(zip(FIELDS, fields, strict=True))

    @staticmethod
    def _ranking(found: list[_Worths]) -> dict[str, Array]:
        """The effect of 1% more of every member, and how many members had to be left out of it."""
        effects = np.array([np.nansum(x.values * x.worths) / 100 for x in found], float)
        marked = np.array([(np.isnan(x.worths) & (x.values != 0)).sum() for x in found], int)
        effects[(effects == 0) & (marked > 0)] = np.nan
        order = largest(np.nan_to_num(effects), len(found))
        names = objects([x.members.parameter.name for x in found])
        return {"parameter": names[order], "effect": effects[order], "marked": marked[order]}

    def frame(self, name: str) -> pd.DataFrame:
        keys, fields = self.columns(name)
        frame = data_frame(self._run, keys | fields)
        frame.attrs["note"] = self.note
        return frame

    def records(self, name: str) -> list[dict[str, Any]]:
        """As `frame`, for JSON: the subscripts are a list under `member`, and NaN is None."""
        keys, fields = self.columns(name)
        lists = {t: [x if x == x else None for x in each.tolist()] for t, each in fields.items()}
        if name != RANKING:
            members = self._run.symbols.tuples(list(keys.values())) if keys else [()]
            lists = {"member": [list(map(plain_symbol, key)) for key in members], **lists}
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=False)]

    def text(self, name: str) -> str:
        """A table for the terminal, of what is worth something or is marked."""
        keys, fields = self.columns(name)
        if name == RANKING:
            heading, texts = "The change in the objective for 1% more", [["parameter"]]
            columns, numbers = [fields["parameter"]], {"effect": fields["effect"]}
            notes = objects([f"without {n:,} marked" * (n > 0) for n in fields["marked"].tolist()])
            is_shown = fields["effect"] != 0
        else:
            heading = f"{name}: the change in the objective for one unit more"
            subscripts = [Subscript.of(t, "", x, self._run.symbols) for t, x in keys.items()]
            texts, numbers = [[title] for title in keys], {t: fields[t] for t in FIELDS[:2]}
            columns = [objects(list(map(printable, x.labels())))[x.ids] for x in subscripts]
            notes = objects(list(map(MARKS.__getitem__, fields["mark"])))
            is_shown = fields["worth"] != 0
            is_absent = np.isnan(fields["worth"]) & (fields["value"] == 0)
            if (count := np.count_nonzero(is_absent)) > _MOST_ABSENT:
                heading += f"; {count:,} marked zeros left out"
                is_shown &= ~is_absent
        if count := np.count_nonzero(list(numbers.values())[-1] == 0):
            heading += f"; {count:,} worth nothing left out"
        figures = [[t, *map(figure, x[is_shown].tolist())] for t, x in numbers.items()]
        lines = aligned(
            [[*title, *column[is_shown]] for title, column in zip(texts, columns, strict=True)],
            [["." if each == "nan" else each for each in column] for column in figures],
        )
        lines = [f"{a}  {b}".rstrip() for a, b in zip(lines, ["", *notes[is_shown]], strict=True)]
        return "\n".join([heading, *(lines if is_shown.any() else ())]) + "\n"


def _with_duals(run: Outcome) -> tuple[Solution | None, str]:
    """The solution to take duals from, and what the user should know about it."""
    problem, solution = run.problem, run.solved
    if not solution:
        return None, "No input has a worth, since there is no solution."
    note = ""
    if solution.kind == "mip":
        from mathprog_core.solver.solving import solve

        values, is_integer, note = solution.columns.values, problem.is_integer, _FIXED
        fixed = problem._replace(
            column_lower=np.where(is_integer, values, problem.column_lower),
            column_upper=np.where(is_integer, values, problem.column_upper),
        )
        # The solver's own options were chosen for the MIP, and its time limit may be used up.
        options = SolverOptions(relax=True, solver=(run.options or SolverOptions()).solver)
        try:
            solution = solve(fixed, options)
        except MathProgError as error:
            return None, f"No input has a worth: with the integers fixed, {error.message}."
    if solution.status != Status.OPTIMAL:
        return None, "No input has a worth, since the solver did not reach an optimum."
    return solution, note
