"""What the page says about a run that has just been carried out."""

import os
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.solution import Solution
from mathprog_core.parsing.scope import kind_of
from mathprog_core.redaction import redact, redact_source, shown_location, without_passwords
from mathprog_core.solver.diagnosis import Cause, Diagnosis
from mathprog_core.storage.held_files import UnsavedFiles
from mathprog_core.syntax.statements import CheckedModel, Declaration
from mathprog_io._model.redacted_model import SECRET_WORD, STARS, RedactedModel
from mathprog_io._report.constraints import binding_limits, page_constraints
from mathprog_io._report.page import Page
from mathprog_io._report.variables import SINGLE_VARIABLES, page_variables
from mathprog_io._results.members import statement_end, values_of
from mathprog_io._results.outcome import Outcome, objective_of
from mathprog_io._results.worth import MARKS, MostWorth, most_worth

_LONGEST_OUTPUT = 100_000
_MOST_WARNINGS = 200
_LONGEST_SOURCE = 1200
_MOST_NON_ZEROS_VALUED = 2_000_000
_NOT_VALUED = MostWorth("So large a model's inputs are valued only by --worth.", [], [], None)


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
    is_valued = len(problem.coefficients) <= _MOST_NON_ZEROS_VALUED
    worth = most_worth(run, count=12) if is_valued else _NOT_VALUED
    priced = worth.solution or (None if solution.kind == "mip" else solution)
    return {
        "model": redact(os.path.basename(run.model.source.name)),
        "case": _case(run),
        "is_relaxed": solution.kind != "mip" and problem.is_integer.any(),
        "when": f"{datetime.fromtimestamp(run.started, UTC):%Y-%m-%d %H:%M} UTC",
        "run_id": run.run_id,
        "status": solution.status.value,
        "stopped_by": solution.stopped_by,
        "gap": solution.gap,
        "objective": solution.objective if is_solved and objective else None,
        "objective_name": objective and objective.name,
        "sense": "maximised" if problem.maximize else "minimised",
        "parts": list(parts.items()),
        "constant": problem.objective_constant,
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
        "is_mip": solution.kind == "mip",
        "worth": worth if is_solved else None,
        "marks": MARKS,
        "data": {
            "variables": entries,
            "opening": opening,
            "constraints": page_constraints(binding_limits(run, priced)) if is_solved else None,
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


def _case(run: Outcome) -> list[tuple[str, str]]:
    """The run's case, without the value of any override that may be a password."""
    secrets, case = RedactedModel(run.model, is_stored=True).unneeded, []
    for label, text in run.case:
        name = re.split(r"[\[=]", text)[0].strip()
        is_symbolic = getattr(run.model.declarations.get(name), "kind", "") == "symbolic"
        is_secret = is_symbolic and (name in secrets or re.search(SECRET_WORD, name))
        case.append((label, f"{name}={STARS}" if is_secret else redact(shown_location(text))))
    return case


def _diagnosis(diagnosis: Diagnosis, model: CheckedModel) -> dict[str, Any]:
    """The causes by declaration. Those that hold inputs come first, and balances are counted."""
    groups: dict[str, list[Cause]] = {}
    for cause in (each for each in diagnosis.causes if not each.is_balance):
        groups.setdefault(cause.name, []).append(cause)
    shown = [
        {
            "causes": [each._replace(text=redact(each.text)) for each in causes],
            "place": f"{redact(os.path.basename(causes[0].file))}, line {causes[0].line}",
            "source": _source(model.declarations[name]),
        }
        for name, causes in groups.items()
    ]
    return diagnosis._asdict() | {"easing": diagnosis.easing, "groups": shown}


def _source(declaration: Declaration) -> str:
    """The whole declaration, from its keyword to its semicolon."""
    span, text = declaration.span, declaration.span.source.text
    start = max(span.start - span.column, text.rfind(";", 0, span.start)) + 1
    end = min(last := statement_end(declaration), start + _LONGEST_SOURCE)
    return redact_source(text, start, end).strip() + " …" * (end < last)
