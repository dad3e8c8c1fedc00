"""The text that `printf` and `display` write, in glpsol's layout."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import repeat
from typing import TYPE_CHECKING, Any

from mathprog_core.evaluation.arrays.sets import tuples_by_owner
from mathprog_core.evaluation.faults import Undefined
from mathprog_core.evaluation.objects.valued import SetStore
from mathprog_core.evaluation.tuples.sets import Environment, merged
from mathprog_core.store.arrays import Codes, objects
from mathprog_core.store.symbols import Key, member_name, plain_text, quoted_text, tuple_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

_PIECE = r"(?s)\\(.?)|%%|%([-+ #0]*)([0-9]*)(\.[0-9]*)?(.?)|[^\\%]+"
_ESCAPES = {"n": "\n", "t": "\t", "%": "%%"}
_WIDEST = 1_000_000
# An expression's value in each row: a symbol, a truth value, a collection of tuples, or a form.
Values = Callable[[e.Expression], Sequence[Any]]


@lru_cache(maxsize=4096)
def translate_format(text: str, argument_count: int) -> tuple[str, str]:
    """A `printf` format as a template for Python's `%`, and the kinds of value that it takes.

    The kinds have a letter for each value: `s` for text, `f` for a number, and `d` for a whole
    number. `%.0d` prints no digit for zero: its kind is the sign option, `+`, `-` or a space.
    As in glpsol, the output stops at the first conversion that has no argument left.
    """
    template, kinds = [], ""
    for piece in re.finditer(_PIECE, text):
        escaped, flags, width, precision, letter = piece.groups()
        if escaped == "":
            raise Undefined(f"the format '{text}' ends in a backslash")
        if letter is None:
            template.append(piece[0] if escaped is None else _ESCAPES.get(escaped, escaped))
            continue
        if len(kinds) == argument_count:
            break
        digits = None if precision is None else float(precision[1:] or 0)
        if not letter or letter not in "difFeEgGs":
            message = f"'{piece[0]}' is not one of the conversions %d %i %f %F %e %E %g %G %s"
            raise Undefined(message)
        if max(float(width or 0), digits or 0) > _WIDEST:
            raise Undefined(f"'{piece[0]}' is wider than {_WIDEST:,} characters")
        kind = "s" if letter == "s" else "d" if letter in "di" else "f"
        if kind == "d" and digits is not None:
            flags = flags.replace("0", "")  # C ignores it here; Python does not
            if digits == 0:
                kind, letter, precision = max(set(flags) & set("+ ") or "-"), "s", None
        template.append(f"%{flags}{width}{precision or ''}{letter}")
        kinds += kind
    return "".join(template), kinds


def converted(kind: str, value: float | str | bool) -> Any:
    """A value as a conversion of that kind takes it."""
    if kind == "s":
        return "FT"[value] if isinstance(value, bool) else plain_text(value)
    if isinstance(value, str):
        raise Undefined(f"cannot print {quoted_text(value)} as a number; %s prints text")
    if kind == "f":
        return value
    whole = math.floor(value + 0.5)
    if kind == "d":
        return whole
    return f"{whole:{kind}}"[: None if whole else -1]


def heading(statement: s.Display) -> str:
    return f"Display statement at line {statement.span.line}\n"


def item_texts(
    engine: "Engine", item: s.Declaration | e.Expression, values_of: Values, size: int
) -> list[str]:
    """An item's lines for each of `size` rows."""
    if isinstance(item, s.Declaration):
        return [_whole(engine, item)] * size
    if isinstance(item, e.DummyReference):
        return [f"{item.dummy.name} = {quoted_text(value)}\n" for value in values_of(item)]
    if isinstance(item, e.Call) and item.function == "()":
        tuples = zip(*map(values_of, item.arguments), strict=True)
        return [f"{tuple_text(components)}\n" for components in tuples]
    if not isinstance(item, e.Reference):
        return [_value_text(engine, item.type, value) for value in values_of(item)]
    keys = list(zip(*map(values_of, item.subscripts), strict=True)) or [()] * size
    unsigned = ([x if isinstance(x, str) else x + 0.0 for x in key] for key in keys)  # never -0
    names = [member_name(item.declaration.name, key) for key in unsigned]
    # The subscripts are evaluated twice, unless that would draw other random numbers.
    if any(map(engine.is_random, item.subscripts)):
        members = engine.tuples.members(item.declaration)
        found: Sequence[Any] = [members.value(key, item.suffix, item.span) for key in keys]
        found = [value.tuples if item.type is Type.SET else value for value in found]
    else:
        found = values_of(item)
    if item.type is Type.SET:
        return list(map(_set_text, names, found))
    if item.type is Type.LINEAR:
        return [f"{name}.val = 0\n" for name in names]
    return list(map(_member_text, names, repeat(item.suffix), found))


def _member_text(name: str, suffix: str, value: Any) -> str:
    return f"{name}{'.' if suffix else ''}{suffix} = {quoted_text(value)}\n"


def _tuple_lines(tuples: Iterable[Key]) -> str:
    return "".join([f"   {tuple_text(element)}\n" for element in tuples])


def _set_text(name: str, tuples: Iterable[Key]) -> str:
    lines = _tuple_lines(tuples)
    return f"{name}:\n{lines}" if lines else f"{name} is empty\n"


def _value_text(engine: "Engine", kind: Type, value: Any) -> str:
    if kind is Type.LOGICAL:
        return "true\n" if value else "false\n"
    if kind is Type.SET:
        return _tuple_lines(value) or "set is empty\n"
    if kind is not Type.LINEAR:
        return f"{quoted_text(value)}\n"
    terms, constant = merged(value)
    lines = [f"   {constant:.15g}\n"] if constant else []
    for place, coefficient in terms:
        variable, key = engine.tuples.variables[place]
        if coefficient:
            lines.append(f"   {coefficient:.15g} {member_name(variable.name, key)}\n")
    return "".join(lines) or "linear form is empty\n"


def _whole(engine: "Engine", declaration: s.Declaration) -> str:
    store, symbols = engine.objects[declaration], engine.symbols

    def names(subscripts: list[Codes], count: int) -> Iterable[str]:
        keys = symbols.tuples(subscripts) if subscripts else [()] * count
        return map(member_name, repeat(declaration.name), keys)

    def make(env: Environment) -> None:
        key = tuple(map(env.__getitem__, declaration.dummies))
        engine.tuples.members(declaration).value(key, "", declaration.span)

    if engine.by_tuple and declaration.domain and getattr(declaration, "assigned", None):
        # One by one, which is the order in which the members use others.
        engine.tuples.loop(declaration.domain)({}, make, 1)
    if isinstance(store, SetStore):
        subscripts, owned, count = store.elemental_sets(whole=bool(store.declaration.assigned))
        lines = map(_set_text, names(subscripts, count), tuples_by_owner(symbols, owned, count))
    else:
        subscripts, columns = store.in_use()
        suffix = "" if "value" in columns else "val"
        found = symbols.python_values(columns[suffix or "value"])
        lines = map(_member_text, names(subscripts, len(found)), repeat(suffix), found)
    texts = list(lines)
    if engine.display_order and len(texts) > 1 and not isinstance(declaration, s.Constraint):
        texts = objects(texts)[engine.display_order(declaration)].tolist()
    return "".join(texts) or f"{declaration.name} has empty content\n"
