"""What the page says about a run that has just been carried out."""

import os
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import Solution
from mathprog_core.redaction import redact, redact_source, shown_location, without_passwords
from mathprog_core.solver.diagnosis import Diagnosis
from mathprog_core.storage.held_files import UnsavedFiles
from mathprog_core.syntax.statements import CheckedModel, Declaration
from mathprog_io._model.redacted_model import SECRET_WORD, STARS, RedactedModel
from mathprog_io._report.fitting import NOISE, Binding, page_constraints, page_variables
from mathprog_io._report.page import Page
from mathprog_io._results.members import statement_end, values_of
from mathprog_io._results.outcome import Outcome, objective_of
from mathprog_io._results.terminal import names_to_show
from mathprog_io._results.worth import MARKS, MostWorth, most_worth

_AT_BOUND = 1e-7
_LONGEST_OUTPUT = 100_000
_MOST_WARNINGS = 200
_LONGEST_SOURCE = 1200
_MOST_NON_ZEROS_VALUED = 2_000_000
_NOT_VALUED = MostWorth("So large a model's inputs are valued only by --worth.", [], [], None)


def write_run_page(
    page: Page, run: Outcome, show: str | Sequence[str], unsaved: UnsavedFiles | None = None
) -> None:
    """The variables that `show` names lead the page's list."""
    page.refuse_to_replace(run.files)
    output, warnings = run.output, [each for each in run.warnings if each not in run.notes]
    problem, solution = run.problem, run.solution
    assert solution
    objective, is_solved = objective_of(problem), solution.status.has_solution
    parts = _objective_parts(problem, solution) if is_solved else {}
    names = [block.declaration.name for block in problem.column_blocks] if is_solved else []
    first = [name for name in names_to_show(run.model, show) if name in names]
    variables = [values_of(run, name) for name in dict.fromkeys([*first, *names])]
    is_valued = len(problem.coefficients) <= _MOST_NON_ZEROS_VALUED
    worth = most_worth(run, count=12) if is_valued else _NOT_VALUED
    priced = worth.solution or (None if solution.kind == "mip" else solution)
    constraints = page_constraints(_binding_limits(run, priced)) if is_solved else None
    content = {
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
                b.size for b in problem.row_blocks if b.declaration.noun == "constraint"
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
        "data": {**page_variables(variables, [*first, *parts]), "constraints": constraints},
    }
    page.write("run", content, unsaved)


def _binding_limits(run: Outcome, priced: Solution | None) -> Iterator[Binding]:
    """Rows and bounds with a dual in `priced`. In a MIP also inequalities with no room for more.

    A row reads as its positive terms against a `limit`, which is its constant and the other terms,
    or else the other way round if that avoids a negative constant. The dual is that limit's.
    """
    problem, solution = run.problem, run.solved
    assert solution
    count, factors = len(problem.row_lower), problem.coefficients
    values = np.append(solution.rows.values, solution.columns.values)
    lower, upper = Program.of(problem, relax=True).all_bounds()
    duals = np.append(priced.rows.duals, priced.columns.duals) if priced else 0 * values
    is_upper = abs(upper - values) < abs(values - lower)
    bounds = np.where(is_upper, upper, lower)
    rows = np.arange(count).repeat(np.diff(problem.starts))
    terms = factors * solution.columns.values[problem.columns]
    plus, minus = (np.bincount(rows, x, len(values)) > 0 for x in (factors > 0, factors < 0))
    is_turned = minus & (~plus | (bounds < 0))
    signs = np.where(is_turned, -1, 1)
    moved = np.bincount(rows, np.where(signs[rows] * factors < 0, terms, 0), len(values))
    fields = {
        "side": np.where(lower == upper, 0, np.where(is_upper, signs, -signs)),
        "value": signs * (values - moved),
        "limit": signs * (bounds - moved),
        "dual": np.where(abs(duals) > NOISE, signs * duals, 0),
    }
    binds = fields["dual"] != 0
    if solution.kind == "mip":
        steps = _AT_BOUND * (1 + abs(values))
        np.maximum.at(steps, rows, abs(factors) * problem.is_integer[problem.columns] - _AT_BOUND)
        binds |= (abs(bounds - values) <= steps) & (lower != upper)
        binds[count:] &= (fields["dual"][count:] != 0) & ~problem.is_integer
    binds[count:] &= (is_upper | (lower != 0) | (upper == 0))[count:]  # >= 0 goes without saying
    for block in problem.all_blocks():
        places = np.flatnonzero(binds[block.places])
        if len(places) and block.declaration.noun != "objective":
            some = {name: field[block.places] for name, field in fields.items()}
            yield Binding(values_of(run, block.declaration.name), places, some)


def _objective_parts(problem: Problem, solution: Solution) -> dict[str, float]:
    """What each variable adds to the objective, the largest first."""
    amounts = Program.of(problem, relax=True).costs * solution.columns.values
    parts = [(x.declaration.name, float(amounts[x.places].sum())) for x in problem.column_blocks]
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
    shown = [
        {
            "causes": [each._replace(text=redact(each.text)) for each in causes],
            "place": f"{redact(os.path.basename(causes[0].file))}, line {causes[0].line}",
            "source": _source(model.declarations[name]),
        }
        for name, causes in diagnosis.by_declaration().items()
    ]
    return diagnosis._asdict() | {"easing": diagnosis.easing, "groups": shown}


def _source(declaration: Declaration) -> str:
    """The whole declaration, from its keyword to its semicolon."""
    span, text = declaration.span, declaration.span.source.text
    start = max(span.start - span.column, text.rfind(";", 0, span.start)) + 1
    end = min(last := statement_end(declaration), start + _LONGEST_SOURCE)
    return redact_source(text, start, end).strip() + " …" * (end < last)
