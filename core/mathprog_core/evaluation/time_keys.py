"""Keys that the model or its data spells in two ways: above all dates and times.

With `'2030-01-01 00:00:00'` in `T`, the data of `param load{T}` may have `2030-01-01` or
`2030-01-01T00:00` for it, and an instant may be given in any zone. A key that is in the domain as
it stands is never changed. Spellings that are less sure, or that no domain settles, are named in
a hint or a warning. `data/twins.py` knows them, and is imported only for data that may have any.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from mathprog_core.data.given import Given, GivenSet
from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import Node, parts
from mathprog_core.evaluation.arrays import plan, sets
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.objects.layout import layout_of
from mathprog_core.source import Span
from mathprog_core.store.arrays import Codes, Mask
from mathprog_core.store.index import TupleIndex
from mathprog_core.store.symbols import Symbol, Symbols, quoted_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s

if TYPE_CHECKING:
    from mathprog_core.data.twins import Twins
    from mathprog_core.evaluation.engine import Engine

# Quick looks, which spare most runs the import: at a key that a domain can settle, and at any twin.
_ISO_OR_LONG = r"\d{4}-\d\d-\d\d|\d\d:\d\d|-?\d{16}"
_DATE_LIKE = r"\d[-/.: ]+\w|[a-z][-. ]+\d\d|\d{16}"
_FAR_EASTERN = r"[\u3000\u5e74\uff01-\uffef]"  # slow to compile
_CONVERSIONS = ("substr", "str2time", "time2str")


def with_domain_spelling(engine: Engine, declaration: s.Declaration, given: Given) -> Given:
    """The same data, with times spelt as the domain, or the set that it is `within`, has them."""
    assert isinstance(declaration, s.Parameter | s.SetDeclaration)
    respelt = partial(_respelt, engine, given)
    subscripts = respelt(given.subscripts, declaration.domain)
    if isinstance(given, GivenSet):
        components = given.components
        if declaration.within:
            owners = [] if given.owners is None else [given.owners]
            components = respelt(components, declaration.within[0], owners)
        return given._replace(subscripts=tuple(subscripts), components=components)
    values = given.values
    if declaration.within and values.dtype.kind != "f":
        [values] = respelt([values], declaration.within[0], subscripts)
    return given._replace(subscripts=subscripts, values=values)


def _respelt(
    engine: Engine,
    given: Given,
    columns: Sequence[Codes],
    allowed: e.Domain | e.Expression | None,
    other_keys: Sequence[Codes] = (),
) -> list[Codes]:
    symbols, result = engine.symbols, list(columns)
    places = [
        place
        for place, column in enumerate(columns)
        if any(_looks_like(_ISO_OR_LONG, symbol) for symbol in _samples(symbols, column))
    ]
    if not places or allowed is None:
        return result
    from mathprog_core.data.twins import identity, rounded_id

    members = _columns(engine, allowed)
    for place in places if members else ():
        if np.isin(columns[place], members[place]).all():
            continue
        keys, ids = symbols.distinct(columns[place])
        known = set(symbols.distinct(members[place])[0]) if len(members[place]) else set()
        if strays := set(keys) - known:
            # As in glpsol, a data section rounds a long id, which a table keeps as text.
            names = (getattr(used, "name", "") for used in engine.analysis.reach(allowed))
            sources = filter(None, map(engine.provided.get, names))
            is_rounded = _is_data_section(given) != all(map(_is_data_section, sources))
            meaning = (lambda x: identity(x) or rounded_id(x)) if is_rounded else identity
            spellings: dict[object, list[Symbol]] = {}
            for member in known:
                spellings.setdefault(meaning(member), []).append(member)
            spellings.pop(None, None)
            fitting = {key: spellings.get(meaning(key), []) for key in strays}
            changes = {key: found[0] for key, found in fitting.items() if len(found) == 1}
            result[place] = symbols.encode([changes.get(key, key) for key in keys])[ids]
    is_changed = any(new is not old for new, old in zip(result, columns, strict=True))
    # Data that has one moment twice stays as it is, and is refused for the spelling that is astray.
    if is_changed and TupleIndex([*other_keys, *result]).first_duplicate():
        return list(columns)
    return result


def _is_data_section(given: Given) -> bool:
    return isinstance(given.origin.locate(-1), Span)


def twin_hints(engine: Engine, element: Sequence[Symbol], node: e.Expression) -> list[str]:
    """A sentence with both spellings, if the set `node` has a component in another one."""
    from mathprog_core.data.twins import difference, may_have_twin

    if not any(isinstance(symbol, str) or may_have_twin(symbol) for symbol in element):
        return []  # which spares listing a vast range
    for symbol, twins in zip(element, engine.constant(node, _twins_in), strict=False):
        if found := twins.of(symbol):
            has = f"{node.span.one_line} has {' or '.join(map(quoted_text, found[:2]))}"
            return [f"{has} where this has {quoted_text(symbol)}. {difference(symbol, found[0])}"]
    return []


def have_twins(engine: Engine, columns: Sequence[Codes], node: e.Expression) -> Mask:
    """Which of these tuples have `twin_hints`."""
    index = TupleIndex(columns)
    elements = engine.symbols.tuples([column[index.first_rows[:-1]] for column in columns])
    return np.array([bool(twin_hints(engine, each, node)) for each in elements], bool)[index.ids]


def _twins_in(node: e.Expression, frame: Frame) -> list[Twins]:
    from mathprog_core.data.twins import Twins

    engine = frame.engine
    columns = _columns(engine, node)
    if isinstance(node, e.Reference) and engine.analysis.free(node):  # one of an indexed set's
        columns = getattr(engine.given(node.declaration), "components", [])
    return [Twins(engine.symbols.distinct(column)[0] if len(column) else ()) for column in columns]


def spelling_warnings(engine: Engine) -> Iterator[str]:
    """Of each set, symbolic parameter or literal that has a key which another spells otherwise.

    No domain ties them together, so `d in PEAK` would just be false.
    """
    symbols, used = engine.symbols, engine.known_data()
    columns = [
        (declaration, column, _samples(symbols, column))
        for declaration, given in used.items()
        for column in (given.components if isinstance(given, GivenSet) else [given.values])
        if column.dtype.kind != "f" and len(column)
    ]
    if not any(_looks_like(_DATE_LIKE, each) for *_, samples in columns for each in samples):
        return
    from mathprog_core.data.twins import may_have_twin

    def is_dated(samples: list[Symbol]) -> bool:
        """Any text may show a date, but of serial numbers every one must be plausible."""
        return all(map(may_have_twin, samples)) or any(
            _looks_like(_DATE_LIKE, each) and may_have_twin(each) for each in samples
        )

    columns = [each for each in columns if is_dated(each[2])]
    if not any(_looks_like(_DATE_LIKE, each) for *_, samples in columns for each in samples):
        return
    found = [(owner.name, column) for owner, column, _ in columns]
    # An object with two columns of dates may map hours to days.
    owners = [owner for owner, *_ in columns]
    has_two = len(set(owners)) < len(owners) or any(
        len(column) and is_dated(_samples(symbols, column))
        for owner in owners
        for column in used[owner].subscripts
    )
    nodes: list[Node] = list(engine.model.statements)
    for node in nodes:
        if not (isinstance(node, e.Call) and node.function == "str2time"):
            nodes += parts(node)
    converts = has_two or any(isinstance(n, e.Call) and n.function in _CONVERSIONS for n in nodes)
    literals = (node.value for node in nodes if isinstance(node, e.Literal))
    dates = [each for each in dict.fromkeys(literals) if _looks_like(_DATE_LIKE, each)]
    found += [("the model", symbols.encode(dates))] if dates else []
    yield from _clashes(symbols, sorted(found, key=lambda each: len(each[1])), converts)


def _clashes(symbols: Symbols, columns: list[tuple[str, Codes]], converts: bool) -> Iterator[str]:
    """`columns` ascend in size. A model that `converts` may have days beside hours on purpose."""
    from mathprog_core.data.twins import difference, grain, precision, twins_among

    told: set[int] = set()
    for (k, (name, keys)), (j, (other, members)) in combinations(enumerate(columns), 2):
        if told & {k, j} or (is_shared := np.isin(keys, members)).all():
            continue
        strays = symbols.distinct(keys[~is_shared])[0]
        if not len(others := members[~np.isin(members, keys)]):
            continue
        rest = symbols.distinct(others)[0]
        if not (pairs := twins_among(strays, rest)):
            continue
        key, twin = pairs[0]
        # Among many numbers, some are a date's serial number by chance.
        if type(key) is not type(twin) and 2 * len(pairs) < len(strays):
            continue
        coarse, finer = (key, rest) if precision(key) < precision(twin) else (twin, strays)
        if converts and precision(key) != precision(twin) and precision(coarse) < grain(finer):
            continue
        told.add(k)
        yield (
            f"{name} has {quoted_text(key)} where {other} has {quoted_text(twin)}, and to the "
            f"model these are different. {difference(key, twin)}"
        )


def _samples(symbols: Symbols, column: Codes) -> list[Symbol]:
    """The first, the last and the newest of a column's symbols."""
    codes = (column[0], column[-1], column.max()) if len(column) else ()
    return [symbols.value(int(code)) for code in codes]


def _looks_like(pattern: str, symbol: Symbol) -> bool:
    """Text that has the pattern, or a number so long that it may be a rounded id."""
    if not isinstance(symbol, str):
        return abs(symbol) >= 2**53
    if pattern is _DATE_LIKE and not symbol.isascii():
        pattern += f"|{_FAR_EASTERN}"
    return bool(re.search(pattern, symbol))


def _columns(engine: Engine, node: e.Domain | e.Expression) -> list[Codes]:
    """The symbols of each subscript or component. Nothing, if a set depends on a subscript."""
    relations = []
    with suppress(ModelError):  # it is reported when the data is checked
        if isinstance(node, e.Domain):
            relations = [factor.relation for factor in layout_of(engine, node).factors]
        elif not engine.analysis.free(node):
            factors = plan.chained(node, "cross")
            relations = [sets.family(x, Frame(engine)).relation for x in factors]
    return [column for relation in relations for column in relation.columns]
