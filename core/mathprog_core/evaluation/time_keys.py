"""Matches dates and times in an object's data to the members of its domain, however spelt.

Sources spell one moment in several ways. With `'2030-01-01 00:00:00'` in `T`, the data of
`param load{T}` may have `2030-01-01`, `2030-01-01T00:00` or `2030-01-01 00:00:00.000` for it.
A key that is in the domain as it stands is never changed.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, overload

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.arrays import sets
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.objects.layout import layout_of
from mathprog_core.store.arrays import Codes
from mathprog_core.store.index import TupleIndex
from mathprog_core.store.symbols import Symbol, Symbols
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

_MOMENT = re.compile(
    r"(\d{4}-\d\d-\d\d)?(?:(?(1)[T ])(\d\d:\d\d)(?::(\d\d)(?:\.(\d*?)0*)?)?(Z|[+-]\d\d:\d\d)?)?"
)


@overload
def with_domain_spelling(
    engine: Engine, declaration: s.Declaration, given: GivenParameter
) -> GivenParameter: ...
@overload
def with_domain_spelling(
    engine: Engine, declaration: s.Declaration, given: GivenSet
) -> GivenSet: ...
def with_domain_spelling(
    engine: Engine, declaration: s.Declaration, given: GivenSet | GivenParameter
) -> GivenSet | GivenParameter:
    """The same data, with times spelt as the domain, or the set that it is `within`, has them."""
    assert isinstance(declaration, s.Parameter | s.SetDeclaration)
    symbols, domain = engine.symbols, partial(_domain_columns, engine, declaration.domain)
    subscripts = _respelt(symbols, given.subscripts, domain)
    allowed = partial(_set_columns, engine, *declaration.within[:1])
    if isinstance(given, GivenSet):
        components = given.components
        if declaration.within:
            owners = [] if given.owners is None else [given.owners]
            components = _respelt(symbols, components, allowed, owners)
        return given._replace(subscripts=tuple(subscripts), components=components)
    values = given.values
    if declaration.within and values.dtype.kind != "f":
        [values] = _respelt(symbols, [values], allowed, subscripts)
    return given._replace(subscripts=subscripts, values=values)


def _respelt(
    symbols: Symbols,
    columns: Sequence[Codes],
    allowed: Callable[[], list[Codes]],
    other_keys: Sequence[Codes] = (),
) -> list[Codes]:
    """`allowed` gives the members for each column. It is called only if a column has times."""
    result = list(columns)
    timed = [
        place
        for place, column in enumerate(columns)
        if len(column) and any(_moment(symbols.value(int(code))) for code in column[[0, -1]])
    ]
    try:
        members = allowed() if timed else []
    except ModelError:  # reported when the data is checked
        return result
    for place in timed if members else ():
        keys, ids = symbols.distinct(columns[place])
        known = set(symbols.distinct(members[place])[0]) if len(members[place]) else set()
        if strays := set(keys) - known:
            spellings: dict[object, list[Symbol]] = {}
            for member in known:
                spellings.setdefault(_moment(member), []).append(member)
            fitting = {key: spellings.get(_moment(key) or False, []) for key in strays}
            changes = {key: found[0] for key, found in fitting.items() if len(found) == 1}
            result[place] = symbols.encode([changes.get(key, key) for key in keys])[ids]
    is_changed = any(new is not old for new, old in zip(result, columns, strict=True))
    # Data that has one moment twice stays as it is, and is refused for the spelling that is astray.
    if is_changed and TupleIndex([*other_keys, *result]).first_duplicate():
        return list(columns)
    return result


def _moment(symbol: Symbol) -> tuple[str, ...] | None:
    """What all ISO spellings of one date or time have in common."""
    if not (isinstance(symbol, str) and symbol and (match := _MOMENT.fullmatch(symbol))):
        return None
    day, minute, second, fraction, zone = match.groups("")
    return day, minute or "00:00", second or "00", fraction, zone.replace("Z", "+00:00")


def _domain_columns(engine: Engine, domain: e.Domain | None) -> list[Codes]:
    factors = layout_of(engine, domain).factors
    return [column for factor in factors for column in factor.relation.columns]


def _set_columns(engine: Engine, node: e.Expression) -> list[Codes]:
    """Nothing, if the set depends on a subscript."""
    if engine.analysis.free(node):
        return []
    if isinstance(node, e.Chain) and node.operators[0] == "cross":
        return [column for operand in node.operands for column in _set_columns(engine, operand)]
    return list(sets.family(node, Frame(engine)).relation.columns)
