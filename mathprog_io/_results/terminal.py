"""Values where the user works: the tables of `--show`, a run's short view, a notebook's cards."""

import os
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import numpy as np
from rich.cells import cell_len, set_cell_size

from mathprog_core.errors import ModelError, listed
from mathprog_core.matrix.names import Names, printable
from mathprog_core.redaction import redact
from mathprog_core.store.arrays import Array, objects
from mathprog_core.syntax.statements import CheckedModel, Constraint, Variable
from mathprog_io._results.members import Subscript, Values, figure, largest, matching, values_of
from mathprog_io._results.outcome import Outcome, objective_of, size_text

_LARGEST_SHOWN = 8
_SPARSEST_GRID = 1 / 3
_GAP = "  "
_WIDTH_OF_A_FILE = 100
_KINDS = ("set", "parameter", "variable", "constraint", "objective")
_MOST_NAMES = 12
_MOST_LINES = 8
_LONGEST_LINE = 200
_LEFT = ' style="text-align: left"'


def names_to_show(model: CheckedModel, patterns: str | Iterable[str]) -> list[str]:
    return matching(patterns, list(model.declarations), "object of the model")


def tables(run: Outcome, patterns: str | Iterable[str], stream: object) -> Iterator[str]:
    """A table for each name, with every member that is not zero, laid out for the stream."""
    for name in names_to_show(run.model, patterns):
        declaration = run.model.declarations[name]
        if isinstance(declaration, Variable | Constraint) and not run.solved:
            yield f"{name}: no values, since there is no solution\n"
            continue
        try:
            values = values_of(run, name)
        except ModelError as error:  # a parameter that the model never used may have no data
            yield f"{name}: cannot be shown: {error.message}\n"
            continue
        count = len(values.numbers)
        heading = f"{name}: {values.kind}, {count:,} member{'s' * (count != 1)}"
        if values.kind == "set" or getattr(declaration, "kind", "") == "symbolic":
            lines = [heading, *(aligned(_key_columns(values), []) if count else ())]
        else:
            lines = _numbers_table(_with_constant(values, run), heading, _width(stream))
        yield "\n".join(lines) + "\n"


def largest_values(run: Outcome) -> list[tuple[str, float]]:
    """The members of variables that are largest in size, with their values."""
    assert run.solution
    numbers = run.solution.columns.values
    columns = np.flatnonzero(numbers)
    columns = np.sort(columns[largest(numbers[columns], _LARGEST_SHOWN)])
    names = map(redact, Names(run.symbols, run.problem.column_blocks).take(columns))
    return sorted(zip(names, numbers[columns].tolist(), strict=True), key=lambda m: -abs(m[1]))


def short_view(run: Outcome, stream: object) -> list[str]:
    """The largest values and how to see more, in lines that fit the stream's terminal."""
    assert run.solution
    if not (members := largest_values(run)):
        return ["Every variable is zero."]
    count = np.count_nonzero(run.solution.columns.values)
    figures = [figure(number) for _, number in members]
    room = max(10, _width(stream) - 2 * len(_GAP) - max(map(len, figures)) - 1)
    names = [n if cell_len(n) <= room else set_cell_size(n, room - 1) + "…" for n, _ in members]
    heading = f"The largest of {count:,} values" if count > len(members) else "The values"
    more = f"For more: --show {members[0][0].partition('[')[0]}, or --report FILE.html"
    return [f"{heading} that are not zero:", *aligned([names], [figures]), more]


def _width(stream: object) -> int:
    try:
        return os.get_terminal_size(stream.fileno()).columns or _WIDTH_OF_A_FILE  # type: ignore[attr-defined]
    except (AttributeError, OSError, ValueError):
        return _WIDTH_OF_A_FILE


def _with_constant(values: Values, run: Outcome) -> Values:
    """The objective as the verdict gives it. Its row alone lacks the constant term."""
    if objective_of(run.problem) is not run.model.declarations[values.name]:
        return values
    first = values.numbers[0] + run.problem.objective_constant
    return values._replace(numbers=np.append(first, values.numbers[1:]))


def _numbers_table(values: Values, heading: str, width: int) -> list[str]:
    duals = values.duals if values.kind == "constraint" else None
    if not values.subscripts and len(values.numbers):
        dual = "" if duals is None else f", dual {figure(duals[0])}"
        return [f"{values.name} = {figure(values.numbers[0])}{dual}"]
    members = len(values.numbers)
    values = values._replace(duals=duals)
    values = values.take((values.numbers != 0) | (False if duals is None else duals != 0))
    if zeros := members - len(values.numbers):
        heading += f", {zeros:,} zero{'s' * (zeros != 1)} left out"
    if not len(values.numbers):
        return [heading]

    titled = [
        s._replace(name=t, set_name="")
        for s, t in zip(values.subscripts, values.titles(), strict=True)
    ]
    varying = [each for each in titled if len(each.symbols) > 1]
    if len(titled) > 2 and varying:  # a subscript that has only one symbol needs no column
        constant = (each for each in titled if len(each.symbols) == 1)
        heading += "".join(f"; {each.name} is {printable(each.labels()[0])}" for each in constant)
        titled = varying
    values = values._replace(subscripts=[each.without_unused() for each in titled])
    if duals is None and len(titled) > 1 and len(values.numbers) > 2:
        for across in (-1, 0) if len(titled) == 2 else (-1,):
            if grid := _grid(values, across, width):
                return [heading, *grid]
    numbers = [["value", *map(figure, values.numbers.tolist())]]
    if values.duals is not None:
        numbers.append(["dual", *map(figure, values.duals.tolist())])
    return [heading, *aligned(_key_columns(values), numbers)]


def _grid(values: Values, place: int, width: int) -> list[str] | None:
    """With the subscript at `place` across the top and a dot for a zero, if that fits."""
    down = list(values.subscripts)
    across = down.pop(place)
    if len(across.symbols) * (len(_GAP) + 1) > width:
        return None
    keys, rows = np.unique([each.ids for each in down], axis=1, return_inverse=True)
    cells = np.full((len(across.symbols), keys.shape[1]), ".", object)
    if len(down) > 1 and len(values.numbers) < _SPARSEST_GRID * cells.size:
        return None
    cells[across.ids, rows.ravel()] = objects(list(map(figure, values.numbers.tolist())))
    texts = [[each.name, *_labels(each, ids)] for each, ids in zip(down, keys, strict=True)]
    labels = map(printable, across.labels())
    lines = aligned(texts, [[label, *column] for label, column in zip(labels, cells, strict=True)])
    indent = sum(len(_GAP) + max(map(cell_len, column)) for column in texts)
    return [" " * indent + _GAP + across.name, *lines] if cell_len(lines[0]) < width else None


def _key_columns(values: Values) -> list[list[str]]:
    pairs = zip(values.titles(), values.subscripts, strict=True)
    return [[title, *_labels(each, each.ids)] for title, each in pairs]


def _labels(subscript: Subscript, ids: Array) -> list[str]:
    return list(objects(list(map(printable, subscript.labels())))[ids])


def aligned(texts: Sequence[list[str]], numbers: Sequence[list[str]]) -> list[str]:
    """Columns of text, flush left, and then columns of numbers, flush right."""
    columns = [_padded(column, "<") for column in texts] + [_padded(c, ">") for c in numbers]
    return [(_GAP + _GAP.join(row)).rstrip() for row in zip(*columns, strict=True)]


def _padded(column: list[str], side: str) -> list[str]:
    """Padded by the room that a terminal gives each text, which for Chinese is twice its length."""
    lengths = list(map(len if "".join(column).isascii() else cell_len, column))
    widest = max(lengths)
    return [
        f"{text:{side}{widest - length + len(text)}}"
        for text, length in zip(column, lengths, strict=True)
    ]


def model_html(model: CheckedModel) -> str:
    rows = []
    for kind in _KINDS:
        names = [name for name, each in model.declarations.items() if each.noun == kind]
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
