"""Models beside what they are to give, as plain text."""

import math
import re

import pytest

from tests.support.outcomes import TERMINAL


def read_models(path):
    """The cases of a file as (model, expected, differs).

    Each is a `## title`, a model, a line `==>` and its `transcript`. A title that ends in
    `(unlike glpsol)` marks a deliberate difference.
    """
    cases = re.findall(
        r"^## (.*)\n((?s:.*?))^==>\n((?:(?!## ).*\n)*)", path.read_text("utf-8"), re.M
    )
    return [
        pytest.param(model, expected.rstrip("\n"), title.endswith("(unlike glpsol)"), id=title)
        for title, model, expected in cases
    ]


def transcript(outcome):
    """The problem, what was printed, each file, and the error with its hints."""
    lines = _problem_lines(outcome.matrix) if outcome.matrix and outcome.matrix.rows else []
    lines += outcome.texts[TERMINAL].splitlines()
    for name in sorted(outcome.texts.keys() - {TERMINAL}):
        lines += [f"[file {name}]", *outcome.texts[name].splitlines()]
    if error := outcome.error:
        lines.append(f"[error at {error.line}:{error.column}] {error.message}")
        lines += error.hints
    return "\n".join(lines)


def _problem_lines(matrix):
    def bounded(text, lower, upper):
        lower, upper = lower + 0.0, upper + 0.0
        return f"{lower:g} <= " * (lower > -math.inf) + text + f" <= {upper:g}" * (upper < math.inf)

    def form(terms):
        return " ".join(f"{value:+g} {name}".strip() for name, value in sorted(terms) if value)

    lines = []
    if costs := form(matrix.costs.items()):
        lines.append(f"[{'maximize' if matrix.maximize else 'minimize'}] {costs}")
    for row, bounds in matrix.rows.items():
        terms = [(column, value) for (own, column), value in matrix.entries.items() if own == row]
        lines.append(f"[row {row}] {bounded(form(terms) or '0', *bounds)}")
    for column, (*bounds, is_integer) in matrix.columns.items():
        lines.append(f"[{'integer' if is_integer else 'column'}] {bounded(column, *bounds)}")
    return lines
