"""The data that each set and parameter is given: by the data section, tables and amendments."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mathprog_core.data.given import Given, GivenParameter, GivenSet, Origin
from mathprog_core.source import Span
from mathprog_core.store.arrays import Codes, Mask, Numbers, Rows
from mathprog_core.store.index import Relation, TupleIndex, plain, stable_order


class Named(NamedTuple):
    """The origin of records that have no places of their own."""

    name: str

    def locate(self, record: int) -> str:
        return self.name


class Kept(NamedTuple):
    """The origin of picked records: the k-th is record `records[k]` of `sources[which[k]]`.

    The first source stands for the data as a whole.
    """

    sources: list[Origin]
    which: Rows
    records: Rows

    @classmethod
    def of(cls, origin: Origin, records: Rows) -> "Kept":
        """Never nested, so that a thousand amendments in turn hold on to no more than one."""
        if not isinstance(origin, Kept):
            return cls([origin], np.zeros(len(records), np.int32), records)
        used, which = np.unique(np.append(0, origin.which[records]), return_inverse=True)
        return cls([origin.sources[k] for k in used], which[1:], origin.records[records])

    def locate(self, record: int) -> Span | str:
        if record < 0:
            return self.sources[0].locate(-1)
        return self.sources[int(self.which[record])].locate(int(self.records[record]))


def kept_part(given: Given, members: Mask, records: Mask) -> Given:
    """The data with only these records, and of an indexed set only these elemental sets."""
    origin = Kept.of(given.origin, records.nonzero()[0])
    if isinstance(given, GivenParameter):
        subscripts = [column[records] for column in given.subscripts]
        return GivenParameter(subscripts, given.values[records], origin, given.default)
    components = [column[records] for column in given.components]
    if given.owners is None:
        return GivenSet(components, origin)
    keys = tuple(column[members] for column in given.subscripts)
    return GivenSet(components, origin, keys, (members.cumsum() - 1)[given.owners[records]])


def amended(given: GivenParameter, changes: GivenParameter) -> GivenParameter:
    kept = np.empty(0, np.intp)
    if given.subscripts and len(given.values):
        kept = (plain(TupleIndex(changes.subscripts).find(given.subscripts)) < 0).nonzero()[0]
    old, new = [*given.subscripts, given.values], [*changes.subscripts, changes.values]
    *subscripts, values = (np.concatenate([a[kept], b]) for a, b in zip(old, new, strict=True))
    (sources, which, records), count = Kept.of(given.origin, kept), len(changes.values)
    which = np.append(which, np.full(count, len(sources), which.dtype))
    origin = Kept([*sources, changes.origin], which, np.append(records, np.arange(count)))
    return GivenParameter(subscripts, values, origin, given.default)


def held_values(hold: GivenParameter, subscripts: Sequence[Codes], count: int) -> Numbers:
    """For so many members of a variable or constraint, their value in `ModelData.holds`, or NaN."""
    values = np.append(hold.values, np.nan if hold.default is None else hold.default)
    if not (subscripts and len(hold.values) and count):
        return values[:1].repeat(count)
    index = TupleIndex(hold.subscripts)
    return values[index.first_rows[plain(index.find(subscripts))]]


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
