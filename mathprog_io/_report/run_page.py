"""What the page says about a run that has just been carried out."""

import os
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby
from typing import Any

import numpy as np

from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution
from mathprog_core.parsing.scope import kind_of
from mathprog_core.redaction import redact, redact_source, without_passwords
from mathprog_core.solver.diagnosis import Diagnosis
from mathprog_core.syntax.statements import CheckedModel, Constraint, Declaration
from mathprog_core.tables.held_files import UnsavedFiles
from mathprog_io._report.constraints import BindingRows, page_constraints, with_duals
from mathprog_io._report.page import Page
from mathprog_io._report.variables import SINGLE_VARIABLES, page_variables
from mathprog_io._results.members import values_of
from mathprog_io._results.outcome import Outcome, objective_of

_LONGEST_OUTPUT = 100_000
_MOST_WARNINGS = 200
_MOST_PARTS = 5
_LONGEST_SOURCE = 1200
_AT_BOUND = 1e-7
_TO_SEMICOLON = re.compile(r"""(?s)(?:'[^'\n]*'|"[^"\n]*"|#[^\n]*|/\*.*?\*/|[^;])*+;?""")


def write_run_page(
    page: Page, run: Outcome, first: Sequence[str], unsaved: UnsavedFiles | None = None
) -> None:
    """The variables named in `first` lead the page's list."""
    page.refuse_to_replace(run.files)
    page.write("run", _content(run, first), unsaved)


def _content(run: Outcome, first: Sequence[str]) -> dict[str, Any]:
    output, warnings = run.output, [each for each in run.warnings if each not in run.notes]
    problem, solution = run.problem, run.solution
    assert solution
    objective, is_solved = objective_of(problem), solution.status.has_solution
    parts = _objective_parts(problem, solution) if is_solved else {}
    names = [block.declaration.name for block in problem.column_blocks] if is_solved else []
    first = [name for name in first if name in names]
    variables = [values_of(run, name) for name in dict.fromkeys([*first, *names])]
    entries = page_variables(variables)
    indexed = {each["name"] for each in entries}
    opening = [name if name in indexed else SINGLE_VARIABLES for name in (*first, *parts)]
    return {
        "model": redact(os.path.basename(run.model.source.name)),
        "scenario": None,
        "when": f"{datetime.fromtimestamp(run.started, UTC):%Y-%m-%d %H:%M} UTC",
        "run_id": run.run_id,
        "status": solution.status.value,
        "stopped_by": solution.stopped_by,
        "gap": solution.gap,
        "objective": solution.objective if is_solved and objective else None,
        "objective_name": objective and objective.name,
        "sense": "maximised" if problem.maximize else "minimised",
        "parts": _largest_parts(parts, problem.objective_constant),
        "size": {
            "variables": len(problem.column_lower),
            "integer variables": int(problem.is_integer.sum()) or None,
            "constraints": sum(
                b.size for b in problem.row_blocks if kind_of(b.declaration) == "constraint"
            ),
            "non-zeros": len(problem.coefficients),
        },
        "seconds": {"to build": run.seconds.get("generate"), "to solve": run.seconds.get("solve")},
        "output": without_passwords(output[: 2 * _LONGEST_OUTPUT])[:_LONGEST_OUTPUT].strip("\n"),
        "output_is_cut": len(output) > _LONGEST_OUTPUT,
        "warnings": list(map(redact, warnings[:_MOST_WARNINGS])),
        "notes": run.notes[:_MOST_WARNINGS],
        "warning_count": len(warnings),
        "message": None,
        "diagnosis": run.diagnosis and _diagnosis(run.diagnosis, run.model),
        "has_duals": solution.kind != "mip",
        "data": {
            "variables": entries,
            "opening": opening,
            "constraints": page_constraints(_binding(run, problem)) if is_solved else None,
        },
    }


def _objective_parts(problem: Problem, solution: Solution) -> dict[str, float]:
    """What each variable adds to the objective, the largest first."""
    if problem.objective_row is None:
        return {}
    terms = slice(*problem.starts[problem.objective_row : problem.objective_row + 2])
    columns = problem.columns[terms]
    amounts = np.zeros(len(problem.column_lower))
    amounts[columns] = problem.coefficients[terms] * solution.columns.values[columns]
    parts = [
        (block.declaration.name, float(amounts[block.start : block.start + block.size].sum()))
        for block in problem.column_blocks
    ]
    return dict(sorted((part for part in parts if part[1]), key=lambda part: -abs(part[1])))


def _largest_parts(parts: dict[str, float], constant: float) -> list[tuple[str, float]]:
    """A few lines that add up to the objective, or none if one line would be all."""
    lines = list(parts.items())
    if len(lines) > _MOST_PARTS:
        rest = lines[_MOST_PARTS - 1 :]
        lines[_MOST_PARTS - 1 :] = [(f"{len(rest):,} others", sum(part for _, part in rest))]
    if constant and lines:
        lines.append(("constant term", constant))
    return lines if len(lines) > 1 else []


def _binding(run: Outcome, problem: Problem) -> Iterator[BindingRows]:
    """A MIP has no duals, so there a constraint binds if it is an inequality at its bound."""
    for declaration, start, size, _ in problem.row_blocks:
        if not isinstance(declaration, Constraint) or kind_of(declaration) != "constraint":
            continue
        values = values_of(run, declaration.name)
        relation = "range" if len(declaration.operands) == 3 else declaration.relation
        if values.duals is not None:
            yield with_duals(values, relation)
        elif relation != "=":
            rows = slice(start, start + size)
            bounds = np.array([problem.row_lower[rows], problem.row_upper[rows]])
            is_tight = abs(bounds - values.numbers) <= _AT_BOUND * (1 + abs(values.numbers))
            yield BindingRows(values.take(is_tight.any(axis=0)), size, relation)


def _diagnosis(diagnosis: Diagnosis, model: CheckedModel) -> dict[str, Any]:
    groups = []
    for name, group in groupby(diagnosis.causes, lambda cause: cause.name):
        causes = list(group)
        groups.append(
            {
                "name": name,
                "kind": causes[0].kind,
                "place": f"{redact(os.path.basename(causes[0].file))}, line {causes[0].line}",
                "source": _source(model.declarations[name]),
                "texts": [redact(cause.text) for cause in causes],
                "has_amount": any(cause.lower or cause.upper for cause in causes),
            }
        )
    # What is demanded or allowed is usually data, and so the first thing to look at.
    groups.sort(key=lambda group: not group["has_amount"])
    return {
        "summary": diagnosis.summary.removesuffix(":").removesuffix("."),
        "is_minimal": diagnosis.is_minimal,
        "groups": groups,
        "left_out": diagnosis.total - len(diagnosis.causes),
    }


def _source(declaration: Declaration) -> str:
    """The whole declaration, from its keyword to its semicolon."""
    span, text = declaration.span, declaration.span.source.text
    start = max(span.start - span.column, text.rfind(";", 0, span.start)) + 1
    statement = _TO_SEMICOLON.match(text, span.start)
    assert statement
    end = min(statement.end(), start + _LONGEST_SOURCE)
    return redact_source(text, start, end).strip() + " …" * (end < statement.end())
