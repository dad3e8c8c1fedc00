"""The data that each set and parameter is given: by the data section, tables and amendments."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, Origin
from mathprog_core.source import Span
from mathprog_core.store.arrays import Codes, Rows
from mathprog_core.store.index import TupleIndex, plain, stable_order
from mathprog_core.store.relation import Relation


class Named(NamedTuple):
    """The origin of records that have no places of their own."""

    name: str

    def locate(self, record: int) -> str:
        return self.name


class Kept(NamedTuple):
    """The origin of some of another origin's records."""

    whole: Origin
    records: Rows

    def locate(self, record: int) -> Span | str:
        return self.whole.locate(int(self.records[record]) if record >= 0 else -1)


class _Amended(NamedTuple):
    """The origin of the `kept` records of `first`, followed by all of `second`."""

    first: Origin
    kept: Rows
    second: Origin

    def locate(self, record: int) -> Span | str:
        if record < len(self.kept):
            return Kept(self.first, self.kept).locate(record)
        return self.second.locate(record - len(self.kept))


def amended(given: GivenParameter, changes: GivenParameter) -> GivenParameter:
    kept = np.empty(0, np.intp)
    if given.subscripts and len(given.values):
        kept = (plain(TupleIndex(changes.subscripts).find(given.subscripts)) < 0).nonzero()[0]
    old, new = [*given.subscripts, given.values], [*changes.subscripts, changes.values]
    *subscripts, values = (np.concatenate([a[kept], b]) for a, b in zip(old, new, strict=True))
    return GivenParameter(
        subscripts, values, _Amended(given.origin, kept, changes.origin), given.default
    )


def gathered(source: Relation, name: str, order: tuple[int, ...], subscript_count: int) -> GivenSet:
    """An indexed set's members, from the simple set that its `data` attribute names."""
    columns = [source.columns[place] for place in order]
    subscripts, components = columns[:subscript_count], columns[subscript_count:]
    return indexed_set(subscripts, subscripts, components, lambda _: Named(f"the set {name}"))


def indexed_set(
    keys: Sequence[Codes],
    subscripts: Sequence[Codes],
    components: Sequence[Codes],
    origin: Callable[[Rows], Origin],
) -> GivenSet:
    """An elemental set for each distinct row of `keys`, with the tuples that have its subscripts.

    `origin` is told the order in which the tuples are kept.
    """
    order = owners = firsts = np.empty(0, np.intp)
    if len(keys[0]):
        index = TupleIndex(keys)
        owners, firsts = plain(index.find(subscripts)), index.first_rows[:-1]
        order = stable_order(owners)
    tuples = [column[order] for column in components]
    return GivenSet(tuples, origin(order), tuple(key[firsts] for key in keys), owners[order])
