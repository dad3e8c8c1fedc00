"""Explains a missing solution in the model's terms: what conflicts, or what runs away."""

import time
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.matrix.names import Names, printable
from mathprog_core.matrix.problem import Block, Problem
from mathprog_core.matrix.program import DOUBLE, Bounds, Program
from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.redaction import redact
from mathprog_core.solver.options import SolverOptions
from mathprog_core.solver.solving import solver_for
from mathprog_core.store.arrays import Array, Rows
from mathprog_core.store.symbols import Symbol

SECONDS = 10.0
_MOST_RECORDS = 1000
_MEMBERS_SHOWN = 5
_DECLARATIONS_SHOWN = 30
_TERMS_SHOWN = 4
_SOURCE_WIDTH = 120


class Cause(NamedTuple):
    """A `kind` of "constraint" or "bound" in a conflict, or a "variable" that runs away.

    `lower` and `upper` are the bounds that take part; `direction` is "up" or "down". `text` says
    it all in a line, and `source` is the line of the model on which the declaration begins.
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


class Diagnosis(NamedTuple):
    """The reason why a problem has no solution.

    `causes` holds at most 1,000 of each kind out of `total`; none if time ran out.

    A conflict `is_minimal` when leaving out any one of its causes would resolve it.
    """

    status: Status
    summary: str
    causes: list[Cause]
    total: int
    is_minimal: bool

    def as_json(self) -> dict[str, Any]:
        causes = [cause._asdict() for cause in self.causes]
        return self._asdict() | {"status": self.status.value, "causes": causes}

    def __str__(self) -> str:
        lines, shown = [self.summary], 0
        groups = groupby(self.causes, lambda cause: cause.name)
        for _, (_, group) in zip(range(_DECLARATIONS_SHOWN), groups, strict=False):
            causes = list(group)
            lines.append(f"  {causes[0].file}:{causes[0].line}: {causes[0].source}")
            lines += [f"      {cause.text}" for cause in causes[:_MEMBERS_SHOWN]]
            if len(causes) > _MEMBERS_SHOWN:
                lines.append(f"      and {len(causes) - _MEMBERS_SHOWN:,} more")
            shown += len(causes)
        if shown < self.total:
            lines.append(f"  and {self.total - shown:,} others")
        return "\n".join(lines)


@np.errstate(all="ignore")
def diagnose(problem: Problem, solution: Solution, options: SolverOptions) -> Diagnosis:
    """For an infeasible or unbounded problem. Takes SECONDS at most, or the shorter time limit."""
    program = Program.of(problem, relax=options.relax)
    seconds = SECONDS if options.time_limit is None else min(SECONDS, max(options.time_limit, 1))
    if solution.status == Status.UNBOUNDED:
        return _explain_unbounded(problem, program, seconds)
    return _explain_infeasible(problem, program, seconds)


def _explain_infeasible(problem: Problem, program: Program, seconds: float) -> Diagnosis:
    from mathprog_core.solver.conflict import find_conflict  # it loads HiGHS

    conflict = find_conflict(program, time.monotonic() + seconds)
    if conflict is None:
        summary = f"No conflicting constraints were singled out within {seconds:g} s."
        return Diagnosis(Status.INFEASIBLE, summary, [], 0, False)
    rows, columns = map(np.flatnonzero, (conflict.row_sides, conflict.column_sides))
    bounds = _taking_part(program.row_bounds, conflict.row_sides)
    sums = _sums(problem, program, rows[:_MOST_RECORDS])
    causes = [
        _bounded(cause, bounds, row, next(sums), before=f"{cause.member}: ")
        for row, cause in _causes(problem, problem.row_blocks, rows, "constraint")
    ]
    bounds = _taking_part(Bounds(problem.column_lower, problem.column_upper), conflict.column_sides)
    for column, cause in _causes(problem, problem.column_blocks, columns, "bound"):
        after = ", integer" if program.is_integer[column] else ""
        causes.append(_bounded(cause, bounds, column, cause.member, after=after))

    counts = (len(rows), "constraint"), (len(columns), "bound")
    subject = " and ".join(_counted(count, noun) for count, noun in counts if count)
    summary = f"{subject} cannot hold together"
    if len(rows) + len(columns) == 1:
        summary = "This constraint cannot hold" if len(rows) else "These bounds cannot hold"
    summary += " with the integer variables whole" if conflict.needs_integers else ""
    summary += ":" if conflict.is_minimal else " (some may play no part):"
    count = len(rows) + len(columns)
    return Diagnosis(Status.INFEASIBLE, summary, causes, count, conflict.is_minimal)


def _explain_unbounded(problem: Problem, program: Program, seconds: float) -> Diagnosis:
    """Solves for the shortest direction that no bound stops and that improves the objective."""
    rows, columns = (
        Bounds(*(np.where(np.isfinite(side), 0, side) for side in bounds))
        for bounds in (program.row_bounds, program.column_bounds)
    )
    gain = abs(program.costs).max() * (1 if program.maximize else -1)
    rows.lower[problem.objective_row] = rows.upper[problem.objective_row] = gain
    lengths = np.isfinite(columns.lower) - np.isfinite(columns.upper).astype(float)
    cone = program.relaxed()._replace(
        row_bounds=rows, column_bounds=columns, costs=lengths, constant=0.0, maximize=False
    )
    ray = solver_for(SolverOptions(time_limit=seconds)).answer(cone).values
    if ray is None:
        summary = f"No variable that runs away was singled out within {seconds:g} s."
        return Diagnosis(Status.UNBOUNDED, summary, [], 0, False)
    moving = np.flatnonzero(abs(ray) > 1e-9 * abs(ray).max())
    causes = []
    for column, cause in _causes(problem, problem.column_blocks, moving, "variable"):
        direction, verb = ("up", "grows") if ray[column] > 0 else ("down", "falls")
        text = f"{cause.member} {verb} without limit"
        causes.append(cause._replace(direction=direction, text=text))
    subject = "this variable" if len(moving) == 1 else f"these {len(moving):,} variables together"
    summary = f"Nothing stops {subject} from improving the objective for ever:"
    return Diagnosis(Status.UNBOUNDED, summary, causes, len(moving), False)


def _taking_part(bounds: Bounds, sides: Array) -> Bounds:
    """An equation is shown as one, though only one of its sides conflicts."""
    return bounds.only(np.where(bounds.lower == bounds.upper, DOUBLE, sides))


def _causes(
    problem: Problem, blocks: list[Block], indices: Rows, kind: str
) -> Iterator[tuple[int, Cause]]:
    """Who each row or column is, and where it was declared."""
    indices = indices[:_MOST_RECORDS]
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
        columns = [
            problem.symbols.decode(codes[inside - block.start]) for codes in block.subscripts()
        ]
        for k, index in enumerate(inside.tolist()):
            subscripts = [plain_symbol(column[k]) for column in columns]
            yield index, Cause(kind, name, subscripts, next(members), None, None, None, "", *place)


def plain_symbol(symbol: Symbol) -> Symbol:
    """2030, not 2030.0."""
    is_whole = not isinstance(symbol, str) and abs(symbol) < 2**53 and symbol == int(symbol)
    return int(symbol) if is_whole else symbol


def _sums(problem: Problem, program: Program, rows: Rows) -> Iterator[str]:
    """The first few terms of each row."""
    owners, entries = program.entries_of(rows)
    entries = entries[entries - program.starts[rows][owners] < _TERMS_SHOWN]
    columns = np.unique(program.columns[entries])
    spelt = Names(problem.symbols, problem.column_blocks).take(columns)
    names = dict(zip(columns.tolist(), spelt, strict=True))
    for start, stop in zip(program.starts[rows], program.starts[rows + 1], strict=True):
        text = ""
        for entry in range(start, min(stop, start + _TERMS_SHOWN)):
            value = program.coefficients[entry]
            text += " - " if value < 0 else " + "
            text += "" if abs(value) == 1 else f"{abs(value):.6g} "
            text += names[program.columns[entry]]
        if stop - start > _TERMS_SHOWN:
            text += f" + {_counted(stop - start - _TERMS_SHOWN, 'more term')}"
        yield text.removeprefix(" + ").strip() or "0"


def _bounded(
    cause: Cause, bounds: Bounds, index: int, subject: str, before: str = "", after: str = ""
) -> Cause:
    lower, upper = (float(side[index]) + 0.0 for side in bounds)
    if lower == upper:
        text = f"{subject} = {lower:.15g}"
    elif upper == np.inf:
        text = f"{subject} >= {lower:.15g}"
    elif lower == -np.inf:
        text = f"{subject} <= {upper:.15g}"
    else:
        text = f"{lower:.15g} <= {subject} <= {upper:.15g}"
    stated = [side if np.isfinite(side) else None for side in (lower, upper)]
    return cause._replace(lower=stated[0], upper=stated[1], text=before + text + after)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
