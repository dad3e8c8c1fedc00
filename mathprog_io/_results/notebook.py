"""How a model and a result display in a notebook: small tables that say where to look next."""

from collections.abc import Iterable
from html import escape

from mathprog_core.errors import listed
from mathprog_core.parsing.scope import kind_of
from mathprog_core.redaction import redact
from mathprog_core.syntax.statements import CheckedModel
from mathprog_io._results.members import figure
from mathprog_io._results.outcome import Outcome, objective_of, size_text
from mathprog_io._results.terminal import largest_values

_KINDS = ("set", "parameter", "variable", "constraint", "objective")
_MOST_NAMES = 12
_MOST_LINES = 8
_LONGEST_LINE = 200
_LEFT = ' style="text-align: left"'


def model_html(model: CheckedModel) -> str:
    rows = []
    for kind in _KINDS:
        names = [name for name, each in model.declarations.items() if kind_of(each) == kind]
        if names:
            rows.append((kind + "s" * (len(names) > 1), escape(listed(names, _MOST_NAMES))))
    hint = "<code>.solve(data)</code> runs it, and gives a result."
    return _card(f"Model {redact(model.source.name)}", rows, hint)


def result_html(run: Outcome) -> str:
    problem, solution, explanation = run.problem, run.solution, run.explanation
    assert solution
    rows = [(".status", escape(solution.status.value))]
    if solution.stopped_by:
        rows.append((".stopped_by", escape(solution.stopped_by)))
    members = largest_values(run) if solution.status.has_solution else []
    if solution.status.has_solution and (objective := objective_of(problem)):
        rows.append((".objective", escape(f"{objective.name} = {solution.objective:.10g}")))
    rows.append(("size", size_text(problem)))
    if members:
        lines = (f"{name} = {figure(number)}" for name, number in members)
        rows.append(("largest values", _first_lines("\n".join(lines))))
    texts = {
        ".explanation": explanation,
        ".warnings": "\n".join(run.warnings),
        ".output": run.output,
    }
    rows += [(name, _first_lines(text)) for name, text in texts.items() if text]
    if explanation:
        hint = "<code>print(result.explanation)</code> says in full why there is no solution."
    else:
        example = escape(members[0][0].partition("[")[0] if members else "name")
        hint = (
            f'<code>result["{example}"]</code> is a DataFrame, <code>result.output</code> is '
            'what the model printed, and <code>result.report("report.html")</code> writes a page.'
        )
    return _card(f"Result of {redact(run.model.source.name)}", rows, hint)


def _card(title: str, rows: Iterable[tuple[str, str]], hint: str) -> str:
    """The cells and the hint are HTML already. The classes keep a `$` from becoming mathematics."""
    body = "".join(f"<tr><th{_LEFT}>{name}</th><td{_LEFT}>{cell}</td></tr>" for name, cell in rows)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(title)}</strong></p>'
        f"<table>{body}</table><p><small>{hint}</small></p></div>"
    )


def _first_lines(text: str) -> str:
    *lines, last = text.rstrip("\n").split("\n", _MOST_LINES)
    if len(lines) < _MOST_LINES:
        lines.append(last)
    else:
        left = last.count("\n") + 1
        lines.append(f"… and {left:,} more line{'s' * (left > 1)}")
    cut = (line[:_LONGEST_LINE] + "…" * (len(line) > _LONGEST_LINE) for line in map(redact, lines))
    shown = escape("\n".join(cut))
    return f'<pre style="margin: 0; white-space: pre-wrap; background: none">{shown}</pre>'
