"""The text of `display`, in glpsol's layout."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Any

from mathprog_core.evaluation.arrays.sets import tuples_by_owner
from mathprog_core.evaluation.objects.sets import SetStore
from mathprog_core.evaluation.tuples.elements import Key
from mathprog_core.evaluation.tuples.linear import merged
from mathprog_core.store.arrays import Codes, objects
from mathprog_core.store.symbols import member_name, quoted_text, tuple_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

# An expression's value in each row: a symbol, a truth value, a collection of tuples, or a form.
Values = Callable[[e.Expression], Sequence[Any]]


def heading(statement: s.Display) -> str:
    return f"Display statement at line {statement.span.line}\n"


def item_texts(
    engine: Engine, item: s.Declaration | e.Expression, values_of: Values, size: int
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
    names = [member_name(item.declaration.name, map(_no_minus_zero, key)) for key in keys]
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


def _no_minus_zero(symbol: Any) -> Any:
    return symbol if isinstance(symbol, str) else symbol + 0.0


def _member_text(name: str, suffix: str, value: Any) -> str:
    return f"{name}{'.' if suffix else ''}{suffix} = {quoted_text(value)}\n"


def _tuple_lines(tuples: Iterable[Key]) -> str:
    return "".join([f"   {tuple_text(element)}\n" for element in tuples])


def _set_text(name: str, tuples: Iterable[Key]) -> str:
    lines = _tuple_lines(tuples)
    return f"{name}:\n{lines}" if lines else f"{name} is empty\n"


def _value_text(engine: Engine, kind: Type, value: Any) -> str:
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


def _make_in_turn(engine: Engine, declaration: s.Declaration, domain: e.Domain) -> None:
    """Compute all members one by one, which is the order in which they use others."""
    members = engine.tuples.members(declaration)

    def make(env: dict[e.Dummy, Any]) -> None:
        members.value(tuple(map(env.__getitem__, domain.dummies)), "", declaration.span)

    engine.tuples.compiler().loop(domain)({}, make, 1)


def _whole(engine: Engine, declaration: s.Declaration) -> str:
    store, symbols = engine.objects[declaration], engine.symbols

    def names(subscripts: list[Codes], count: int) -> Iterable[str]:
        keys = symbols.tuples(subscripts) if subscripts else [()] * count
        return map(member_name, repeat(declaration.name), keys)

    if engine.by_tuple and declaration.domain and getattr(declaration, "assigned", None):
        _make_in_turn(engine, declaration, declaration.domain)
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
