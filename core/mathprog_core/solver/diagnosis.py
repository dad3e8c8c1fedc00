"""Explains a missing solution in the model's terms: what conflicts, or what runs away."""

import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, cast

import numpy as np

from mathprog_core.evaluation.analysis import sides, walk
from mathprog_core.matrix.names import Names, printable
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import DOUBLE, Bounds, Program
from mathprog_core.matrix.solution import Status
from mathprog_core.redaction import redact
from mathprog_core.solver.options import SolverOptions
from mathprog_core.store.arrays import Array, Mask, Rows
from mathprog_core.store.symbols import Symbol, plain_symbol

if TYPE_CHECKING:
    from mathprog_core.solver.conflict import Conflict, Strain
    from mathprog_core.syntax.statements import Constraint

_InputsIn: TypeAlias = Callable[[Array, Mask], dict[int, list[str]]]

SECONDS = 10.0
_MOST_RECORDS = 1000
_MEMBERS_SHOWN = 5
_FAULTS_SHOWN = 6
_LINES = 23
_FEW = 12  # causes
_TERMS_SHOWN = 4
_SOURCE_WIDTH = 120


class Cause(NamedTuple):
    """A `kind` of "constraint" or "bound" in a conflict, or a "variable" that runs away.

    `lower` and `upper` are the bounds that take part; `direction` is "up" or "down". `text` says
    it all in a line, and `source` is the line of the model on which the declaration begins.
    `inputs` has a few of those that it holds, as in `cap[a] = 40`. A balance holds no number.
    """

    kind: str
    name: str
    subscripts: list[Symbol]
    member: str
    lower: float | None
    upper: float | None
    direction: str | None
    text: str
    file: str
    line: int
    source: str
    inputs: Sequence[str] = ()
    is_balance: bool = False


class Repair(NamedTuple):
    """An input, and the value that it `needs`. Each `group` of repairs, from 1, is for one fault.

    It is `confirmed` if the model with that one change was evaluated again, and solved.
    """

    parameter: str
    member: list[Symbol]
    value: float
    needs: float | None
    confirmed: bool
    source: str
    group: int
    text: str
    advice: str


class Diagnosis(NamedTuple):
    """The reason why a problem has no solution.

    `causes` holds all that have inputs, and then at most 1,000 others of each kind, out of `total`;
    none if time ran out. A conflict `is_minimal` when leaving out any one of its causes would
    resolve it. `note` goes with the `repairs`.
    """

    status: Status
    summary: str
    causes: list[Cause]
    total: int
    is_minimal: bool
    balances: int = 0
    repairs: Sequence[Repair] = ()
    note: str = ""

    @property
    def easing(self) -> str:
        if self.status == Status.UNBOUNDED or not self.causes:
            return "A limit is missing, or else a cost is wrong." * bool(self.causes)
        if not self.is_minimal:
            return "At least one of them must be eased."
        which = "it" if self.total == 1 else "any one of them"
        return f"Easing {which} enough removes this conflict, though there may be others."

    def by_declaration(self) -> dict[str, list[Cause]]:
        """The causes that are no balances, under their names."""
        found: dict[str, list[Cause]] = {}
        for cause in (each for each in self.causes if not each.is_balance):
            found.setdefault(cause.name, []).append(cause)
        return found

    def as_json(self) -> dict[str, Any]:
        lists = {name: [x._asdict() for x in getattr(self, name)] for name in ("causes", "repairs")}
        return self._asdict() | {"status": self.status.value, **lists}

    def __str__(self) -> str:
        """The repairs, and then as much of each cause as fits a screen."""
        groups = [list(group) for _, group in groupby(self.repairs, lambda each: each.group)]
        first = [each for group in groups for each in group[: 3 // len(groups) or 1]]
        lines = [f"{each.text}\n  {each.advice}" for each in first]
        if len(lines) > _FAULTS_SHOWN:
            lines[_FAULTS_SHOWN:] = [f"and {len(lines) - _FAULTS_SHOWN} more, which --json lists."]
        lines += filter(None, (self.note, "For the first, " * (len(groups) > 1) + self.summary))
        declarations = self.by_declaration()
        room = (_LINES - "\n".join(lines).count("\n") - 3) // max(len(declarations), 1)
        shown = max(1, min(room - 1, _MEMBERS_SHOWN))
        for causes in declarations.values():
            place = f"  {causes[0].file}:{causes[0].line}:"
            lines += [f"{place} {causes[0].source}"] * (room > 1)
            for cause in causes[:shown]:
                inputs = f"  ({', '.join(cause.inputs)})" * bool(cause.inputs)
                lines.append(f"{'     ' if room > 1 else place} {cause.text}{inputs}")
            lines[-1] += f", and {len(causes) - shown:,} more" * (len(causes) > shown)
        if others := self.total - self.balances - sum(map(len, declarations.values())):
            lines.append(f"  and {_counted(others, 'other')}")
        if self.balances:
            has_bounds = any(each.is_balance and each.kind == "bound" for each in self.causes)
            noun = "balances and bounds of zero" if has_bounds else "balances"
            lines.append(f"  and between them, {noun}: {self.balances:,}")
        return "\n".join(lines)


@np.errstate(all="ignore")
def diagnose(
    problem: Problem,
    status: Status,
    options: SolverOptions,
    strain: "Strain | None" = None,
    inputs_in: _InputsIn = lambda sides, is_balance: {},
) -> Diagnosis:
    """For an infeasible or unbounded problem. Takes SECONDS at most, or the shorter time limit."""
    from mathprog_core.solver.conflict import find_conflict, runaway  # it loads HiGHS

    program = Program.of(problem, relax=options.relax)
    seconds = SECONDS if options.time_limit is None else min(SECONDS, max(options.time_limit, 1))
    deadline = time.monotonic() + seconds
    if status == Status.UNBOUNDED:
        if strain := strain or runaway(program, problem.objective_row or 0, deadline):
            return _explain_unbounded(problem, strain.point)
        summary = "No variable that runs away was singled out"
    elif conflict := find_conflict(program, deadline, strain):
        return _explain_infeasible(problem, program, conflict, inputs_in)
    else:
        summary = "No conflicting constraints were singled out"
    summary += f" within {seconds:g} s." if time.monotonic() >= deadline else "."
    return Diagnosis(status, summary, [], 0, False)


def _explain_infeasible(
    problem: Problem, program: Program, conflict: "Conflict", inputs_in: _InputsIn
) -> Diagnosis:
    count, sides = program.row_count, conflict.sides
    bounds = program.row_bounds.followed_by(Bounds(problem.column_lower, problem.column_upper))
    # An equation is shown as one, though only one of its sides conflicts.
    bounds = bounds.only(np.where(bounds.lower == bounds.upper, DOUBLE, sides))
    is_large = np.count_nonzero(sides) > _FEW
    is_balance = np.isin(bounds, [0, -np.inf, np.inf]).all(axis=0) & (sides > 0)
    is_balance[:count] &= is_large | (np.diff(program.starts) > 1)
    is_balance[count:] &= np.count_nonzero(sides) > _MEMBERS_SHOWN
    inputs = inputs_in(sides, is_balance & (bounds.lower == bounds.upper) & is_large)
    ranks = np.where(sides > 0, 1 + is_balance, 3)
    ranks[list(inputs)] = 0
    found, chosen = [], []
    for own in ranks[:count], ranks[count:]:
        most = min(np.count_nonzero(own == 0) + _MOST_RECORDS, np.count_nonzero(own < 3))
        chosen.append(np.sort(own.argsort(kind="stable")[:most]))
    terms = _terms(problem, program, chosen[0])
    for index, cause in _causes(problem, np.append(chosen[0], count + chosen[1]), "bound"):
        if index < count:
            cause = _bounded(cause, bounds, index, *next(terms))
            text = f"{cause.member}: {cause.text}"
        else:
            cause = _bounded(cause, bounds, index, cause.member, "")
            text = cause.text + ", integer" * bool(program.is_integer[index - count])
        is_last = bool(ranks[index] == 2)
        cause = cause._replace(text=text, inputs=inputs.get(index, []), is_balance=is_last)
        found.append((ranks[index] if is_large else is_last, cause))

    rows, columns = (int(np.count_nonzero(each)) for each in np.split(sides, [count]))
    counts = (rows, "constraint"), (columns, "bound")
    subject = " and ".join(_counted(count, noun) for count, noun in counts if count)
    summary = f"{subject} cannot hold together"
    if rows + columns == 1:
        summary = "This constraint cannot hold" if rows else "These bounds cannot hold"
    summary += " with the integer variables whole" if conflict.needs_integers else ""
    summary += ":" if conflict.is_minimal else " (some may play no part):"
    causes = [cause for _, cause in sorted(found, key=lambda each: each[0])]
    totals = rows + columns, conflict.is_minimal, int(np.count_nonzero(ranks == 2))
    return Diagnosis(Status.INFEASIBLE, summary, causes, *totals)


def _explain_unbounded(problem: Problem, ray: Array) -> Diagnosis:
    moving, causes, count = np.flatnonzero(ray), [], len(problem.row_lower)
    for index, cause in _causes(problem, count + moving[:_MOST_RECORDS], "variable"):
        direction, verb = ("up", "grows") if ray[index - count] > 0 else ("down", "falls")
        text = f"{cause.member} {verb} without limit"
        causes.append(cause._replace(direction=direction, text=text))
    subject = "this variable" if len(moving) == 1 else f"these {len(moving):,} variables together"
    summary = f"Nothing stops {subject} from improving the objective for ever:"
    return Diagnosis(Status.UNBOUNDED, summary, causes, len(moving), False)


def _causes(problem: Problem, indices: Rows, column_kind: str) -> Iterator[tuple[int, Cause]]:
    """Who each row or column is, and where it was declared. The rows are counted first."""
    blocks = problem.all_blocks()
    members = iter(Names(problem.symbols, blocks).take(indices))
    for block in blocks:
        inside = indices[(indices >= block.start) & (indices < block.start + block.size)]
        if not len(inside):
            continue
        name, span = block.declaration.name, block.declaration.span
        source = printable(redact(" ".join(span.line_text.split())))
        if len(source) > _SOURCE_WIDTH:
            source = source[: _SOURCE_WIDTH - 3] + "..."
        place = span.source.name, span.line, source
        kind = "constraint" if block.start < len(problem.row_lower) else column_kind
        keys = problem.symbols.tuples([codes[inside - block.start] for codes in block.subscripts()])
        for index, key in zip(inside.tolist(), keys or [()], strict=True):
            subscripts = list(map(plain_symbol, key))
            yield index, Cause(kind, name, subscripts, next(members), None, None, None, "", *place)


def number_text(number: float) -> str:
    return f"{number + 0.0:.15g}".replace("1.79769313486232e+308", "Infinity")


def _terms(problem: Problem, program: Program, rows: Rows) -> Iterator[tuple[str, str]]:
    """The first few terms on the left and on the right of each row, as the model has them."""
    columns = np.unique(program.columns[program.entries_of(rows)[1]])
    names = Names(problem.symbols, problem.column_blocks).take(columns)
    row_starts = [block.start for block in problem.row_blocks]
    column_starts = [block.start for block in problem.column_blocks]

    @cache
    def sides_of(block: int) -> Array:
        """For each variable: 1 if it stands only on the right, -1 if not there, and else 0."""
        operands = sides(cast("Constraint", problem.row_blocks[block].declaration))[0]
        left, right = (
            {getattr(x, "declaration", None) for x in walk(*nodes)}
            for nodes in (operands[:1], operands[1:])
        )
        variables = [each.declaration for each in problem.column_blocks]
        return np.array([(each not in left) if each in right else -1 for each in variables], int)

    def total(entries: Rows, sign: int) -> str:
        text = ""
        for entry in entries[:_TERMS_SHOWN]:
            value = sign * program.coefficients[entry]
            text += " - " if value < 0 else " + "
            text += "" if abs(value) == 1 else f"{abs(value):.6g} "
            text += names[columns.searchsorted(program.columns[entry])]
        if len(entries) > _TERMS_SHOWN:
            text += f" + {_counted(len(entries) - _TERMS_SHOWN, 'more term')}"
        return text.removeprefix(" + ").strip()

    for row in rows:
        entries = np.arange(program.starts[row], program.starts[row + 1])
        variables = np.searchsorted(column_starts, program.columns[entries], "right") - 1
        places = sides_of(bisect_right(row_starts, row) - 1)[variables]
        is_right = np.where(places, places > 0, program.coefficients[entries] < 0)
        yield total(entries[~is_right], 1), total(entries[is_right], -1)


def _bounded(cause: Cause, bounds: Bounds, index: int, left: str, right: str) -> Cause:
    """The constants are one number, on the side that has no variable, or else on the right."""
    lower, upper = (float(side[index]) + 0.0 for side in bounds)
    relation = "<=" if lower == -np.inf else "=" if lower == upper else ">="
    limit = upper if relation == "<=" else lower
    if lower != upper and np.isfinite([lower, upper]).all():
        text = f"{lower:.15g} <= {left or 0} <= {upper:.15g}"
    elif left and right:
        text = f"{left} {relation} {right}" + f" {'+-'[limit < 0]} {abs(limit):.15g}" * bool(limit)
    else:
        left = left or number_text(-limit * bool(right))
        text = f"{left} {relation} {right or number_text(limit)}"
    stated = [side if np.isfinite(side) else None for side in (lower, upper)]
    return cause._replace(lower=stated[0], upper=stated[1], text=text)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
