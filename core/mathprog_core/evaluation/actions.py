"""Runs the actions: check, display, printf and for.

On arrays, each statement makes its text for all rows at once, and a stable sort by row puts the
texts in the order that a loop would give. When some row fails, the rows before it still print.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation import output_text
from mathprog_core.evaluation.analysis import Analysis, displayed_whole, nested
from mathprog_core.evaluation.arrays import expansion, sets, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.engine import Engine
from mathprog_core.evaluation.faults import Undefined, bindings_hint, fault
from mathprog_core.evaluation.output_text import converted, translate_format
from mathprog_core.evaluation.tuples.sets import Closure, Environment
from mathprog_core.store.arrays import Array, Codes, Objects, Rows, filled, objects, picked
from mathprog_core.store.index import TupleIndex, stable_order
from mathprog_core.store.symbols import member_name, plain_text, quoted_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type
from mathprog_core.tables.exchange import InputOutput

_DISPLAY = np.array((np.iinfo(np.int32).min,), np.int32)  # no symbol has this code
# A loop's first rows show how much each prints, and so how many to take at a time.
_FIRST_LOOP_ROWS = 32
_TEXTS_HELD = 1 << 18


class _Output(NamedTuple):
    """Texts by frame row. A text of None empties its file; one file may stand for all."""

    rows: Rows
    texts: Objects
    files: Codes


def run_action(engine: Engine, io: InputOutput, statement: s.Action) -> None:
    """Run a statement on arrays if its output cannot tell, and else a tuple at a time."""
    by_tuple = engine.needs_tuples(statement)
    is_drawn = by_tuple and not displayed_whole(statement) and engine.ready_for_arrays(statement)
    if (by_tuple and not is_drawn) or _sees_its_own_domain(statement, engine.analysis):
        TupleActions(engine, io).statement(statement)({})
    else:
        _ArrayActions(engine, io, is_drawn=is_drawn).run(statement, Frame(engine))


class _ArrayActions:
    """Runs actions on the array engine."""

    def __init__(self, engine: Engine, io: InputOutput, *, is_drawn: bool) -> None:
        self._engine = engine
        self._is_drawn = is_drawn  # every random member that the statement uses has its value
        self._io = io
        self._texts_written = 0

    def run(self, statement: s.Action, frame: Frame) -> None:
        """Run a statement for a frame of one row, writing as it goes."""
        files, opening = self._open(statement, frame)
        self._write(opening)
        for inner in expansion.expand(statement.domain, frame):
            start, step = 0, _FIRST_LOOP_ROWS if isinstance(statement, s.For) else inner.size
            while start < inner.size:
                before = self._texts_written
                self._run_rows(statement, _rows(inner, start, start + step), files)
                start += step
                written = max(self._texts_written - before, _TEXTS_HELD >> 9)
                step = max(1, step * _TEXTS_HELD // written)

    def _run_rows(self, statement: s.Action, frame: Frame, files: Codes) -> None:
        if frame.size == 1 and isinstance(statement, s.For):
            for inner in statement.body:
                self.run(inner, frame)
            return
        outputs = None
        if not displayed_whole(statement):  # whose text depends on what has been used so far
            stream = self._engine.stream
            position = stream.position
            try:
                outputs = self._act(statement, frame, files)
            except (ModelError, Undefined) as error:
                is_final = frame.size == 1 and len(getattr(statement, "items", ())) < 2
                # With other random numbers, a second attempt could pass. So the draws are taken
                # back, which cannot be done once members hold them.
                analysis = self._engine.analysis
                keeps_draws = not self._is_drawn and analysis.uses_random_members(statement)
                if isinstance(error, ModelError) and (is_final or keeps_draws):
                    raise
                if keeps_draws:
                    raise ModelError(str(error), statement.span) from None
                stream.rewind(position)
        if outputs is not None:
            self._write(outputs)
        elif frame.size > 1:
            half = frame.size // 2
            self._run_rows(statement, _rows(frame, 0, half), files)
            self._run_rows(statement, _rows(frame, half, frame.size), files)
        elif isinstance(statement, s.Display):
            for item in statement.items:
                self._write([_Output(np.zeros(1, np.intp), self._item(item, frame), files)])
        else:
            write = partial(self._io.write_text, self._file_name(files[0]), append=True)
            action = TupleActions(self._engine, self._io).action(statement, write)
            action(frame.environment(0))

    def _open(self, statement: s.Action, frame: Frame) -> tuple[Codes, list[_Output]]:
        """Each row's file, and what the statement writes even if its domain is empty."""
        if isinstance(statement, s.Display):
            files, opening = _DISPLAY, objects([output_text.heading(statement)])
        elif isinstance(statement, s.Printf) and statement.file:
            files = values.symbol(statement.file, frame)
            if statement.append and not statement.domain:
                return files, []
            opening = objects(["" if statement.append else None])
        else:
            return _DISPLAY, []
        return files, [_Output(np.arange(frame.size), filled(opening, frame.size), files)]

    def _outputs(self, statement: s.Action, frame: Frame) -> list[_Output]:
        files, outputs = self._open(statement, frame)
        for inner in expansion.expand(statement.domain, frame):
            if inner is frame:
                return outputs + self._act(statement, frame, files)
            owners = inner.rows(frame)
            for output in _in_order(self._act(statement, inner, picked(files, owners))):
                outputs.append(output._replace(rows=owners[output.rows]))
        return outputs

    def _act(self, statement: s.Action, frame: Frame, files: Codes) -> list[_Output]:
        """What the statement writes for each tuple of its domain."""
        if isinstance(statement, s.For):
            return [output for inner in statement.body for output in self._outputs(inner, frame)]
        if isinstance(statement, s.Check):
            if not values.logical(statement.condition, frame).all():
                raise Undefined("a check fails")  # the tuple evaluator is to say how
            return []
        rows = np.arange(frame.size)
        if isinstance(statement, s.Display):
            return [_Output(rows, self._item(item, frame), files) for item in statement.items]
        texts = np.empty(frame.size, object)
        for layout, chosen in _groups(values.symbol(statement.format, frame)):
            part = frame if chosen is None else frame.select(chosen)
            template, kinds = translate_format(self._text(layout), len(statement.arguments))
            pairs = zip(kinds, statement.arguments, strict=False)
            columns = [_printed(kind, node, part) for kind, node in pairs]
            printed = map(template.__mod__, zip(*columns, strict=True) if columns else [()])
            texts[part.rows(frame)] = objects(list(printed))
        return [_Output(rows, texts, files)]

    def _item(self, item: s.Declaration | e.Expression, frame: Frame) -> Objects:
        engine = self._engine

        def values_of(node: e.Expression) -> Sequence[Any]:
            if node.type is Type.SET:
                return sets.tuples_by_owner(engine.symbols, sets.owned(node, frame), frame.size)
            if node.type is Type.LINEAR:
                form = engine.tuples.value(node)
                return [form(frame.environment(row)) for row in range(frame.size)]
            found = filled(values.evaluate(node, frame), frame.size)
            return engine.symbols.python_values(found)

        return objects(output_text.item_texts(engine, item, values_of, frame.size))

    def _text(self, code: int) -> str:
        return plain_text(self._engine.symbols.value(int(code)))

    def _file_name(self, code: int) -> str | None:
        return None if code == _DISPLAY[0] else self._text(code)

    def _write(self, outputs: list[_Output]) -> None:
        for _, all_texts, files in _in_order(outputs):
            self._texts_written += len(all_texts)
            groups = list(_groups(files))
            if len(groups) > 1 and _may_coincide([self._file_name(file) for file, _ in groups]):
                runs = np.split(np.arange(len(files)), (files[1:] != files[:-1]).nonzero()[0] + 1)
                groups = [(files[rows[0]], rows) for rows in runs]
            for file, rows in groups:
                texts = (all_texts if rows is None else all_texts[rows]).tolist()
                emptied = len(texts) - texts[::-1].index(None) if None in texts else 0
                text = "".join(texts[emptied:])
                self._io.write_text(self._file_name(file), text, append=not emptied)


def _may_coincide(names: list[str | None]) -> bool:
    """Whether two of the names could be one file, whose texts must then keep their order."""
    files = [name if name and not name.startswith("/dev/") else "" for name in names]
    return len({file and os.path.abspath(file) for file in files}) < len(names)


def _sees_its_own_domain(statement: s.Action, analysis: Analysis) -> bool:
    """Whether a display in it could tell that a domain was expanded ahead of its body."""
    domains = [(each, getattr(each, "domain", None)) for each in nested(statement)]
    return any(x and analysis.order_shows(x) and displayed_whole(each) for each, x in domains)


def _rows(frame: Frame, start: int, stop: int) -> Frame:
    if start == 0 and stop >= frame.size:
        return frame
    part = frame.select(np.arange(start, min(stop, frame.size)))
    part.scale *= frame.size / (stop - start)
    return part


def _in_order(outputs: list[_Output]) -> list[_Output]:
    """The outputs as one, in row order; within a row they keep their order."""
    if len(outputs) < 2:
        return outputs
    rows = np.concatenate([output.rows for output in outputs])
    order = stable_order(rows)
    files = outputs[0].files
    if any(len(output.files) > 1 or output.files[0] != files[0] for output in outputs):
        files = np.concatenate([filled(o.files, len(o.rows)) for o in outputs])[order]
    return [_Output(rows[order], np.concatenate([o.texts for o in outputs])[order], files)]


def _groups(codes: Codes) -> Iterator[tuple[int, Rows | None]]:
    """Each distinct code with its rows, or with None if it is the only one."""
    if len(codes) == 1 or (codes == codes[0]).all():
        yield codes[0], None
        return
    order, starts, _ = TupleIndex([codes]).groups
    for rows in np.split(order, starts[1:-1]):
        yield codes[rows[0]], rows


def _printed(kind: str, node: e.Expression, frame: Frame) -> list[Any]:
    """An argument's values, ready for Python's `%`."""
    found: Array
    if kind == "s" and node.type is not Type.LOGICAL:
        found = values.texts(node, frame)
    elif node.type is Type.NUMBER and kind in "fd":
        found = values.evaluate(node, frame)
        found = np.floor(found + 0.5) if kind == "d" else found
    else:
        symbols = frame.engine.symbols.python_values(values.evaluate(node, frame))
        found = objects(list(map(converted, repeat(kind), symbols)))
    return filled(found, frame.size).tolist()  # type: ignore[no-any-return]


class TupleActions:
    """Compiles actions for the tuple evaluator."""

    def __init__(self, engine: Engine, io: InputOutput) -> None:
        self._engine = engine
        self._tuples = engine.tuples
        self._write = io.write_text

    def statement(self, statement: s.Action) -> Closure:
        """A closure that runs the whole statement."""
        loop = self._tuples.loop(statement.domain)
        file = statement.file if isinstance(statement, s.Printf) else None
        file_of = self._tuples.text(file) if file else None
        name: list[str | None] = [None]
        action = self.action(statement, lambda text: self._write(name[0], text, append=True))
        opening = output_text.heading(statement) if isinstance(statement, s.Display) else None

        def run(env: Environment) -> None:
            if file_of and isinstance(statement, s.Printf):
                name[0] = file_of(env)
                self._write(name[0], "", append=statement.append)
            elif opening:
                self._write(None, opening, append=True)
            loop(env, action, 1)

        return run

    def action(self, statement: s.Action, write: Callable[[str], None]) -> Closure:
        """A closure for what the statement does with one tuple of its domain."""
        if isinstance(statement, s.Check):
            return partial(self._check, statement, self._tuples.logical(statement.condition))
        if isinstance(statement, s.Printf):
            return self._printf(statement, write)
        if isinstance(statement, s.Display):
            return partial(self._display, statement, write)
        body = [self.statement(inner) for inner in statement.body]

        def run_body(env: Environment) -> None:
            for run in body:
                run(env)

        return run_body

    def _check(self, statement: s.Check, holds: Closure, env: Environment) -> None:
        if not holds(env):
            dummies = statement.domain.dummies if statement.domain else ()
            name = member_name("check", [env[dummy] for dummy in dummies])
            hints = [*self._compared(statement.condition, env), bindings_hint(env)]
            raise ModelError(f"{name} failed", statement.condition.span, *hints)

    def _compared(self, node: e.Expression, env: Environment) -> list[str]:
        """The values on both sides of the comparisons that made a condition false."""
        if self._engine.is_random(node):
            return []
        if isinstance(node, e.Comparison):
            sides = [self._tuples.value(side)(env) for side in (node.left, node.right)]
            left, right = map(quoted_text, sides)
            if left == right and sides[0] != sides[1]:
                left, right = map(repr, sides)  # they differ past the 15th digit
            return [f"{left} {node.operator} {right} is false."]
        if not isinstance(node, e.Chain) or node.type is not e.Type.LOGICAL:
            return []
        hints: list[str] = []
        for operand in node.operands:
            if not self._tuples.logical(operand)(env):
                hints += self._compared(operand, env)
                if node.operators[0] == "and":
                    break
        return hints

    def _printf(self, statement: s.Printf, write: Callable[[str], None]) -> Closure:
        format_of = self._tuples.text(statement.format)
        arguments = [(self._tuples.value(node), node.span) for node in statement.arguments]

        def printf(env: Environment) -> None:
            span = statement.format.span
            try:
                template, kinds = translate_format(format_of(env), len(arguments))
                found = []
                for kind, (argument, span) in zip(kinds, arguments, strict=False):  # noqa: B007
                    found.append(converted(kind, argument(env)))
            except Undefined as cause:
                raise fault(cause, span, env) from None
            write(template % tuple(found))

        return printf

    def _display(self, display: s.Display, write: Callable[[str], None], env: Environment) -> None:
        def values_of(node: e.Expression) -> Sequence[Any]:
            value = self._tuples.value(node)(env)
            return [value.tuples if node.type is e.Type.SET else value]

        for item in display.items:
            write(output_text.item_texts(self._engine, item, values_of, 1)[0])
