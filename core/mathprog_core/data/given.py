"""Data as it was given, from a data section, a table or a program, in columns of codes.

Whoever makes these has refused duplicates and text for numbers. The evaluator checks domains
and attributes, at an object's first use.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from mathprog_core.data.log import FaultLog
from mathprog_core.redaction import redact
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Mask, Numbers, Rows
from mathprog_core.store.index import Relation, TupleIndex, plain, stable_order
from mathprog_core.store.symbols import Symbol, Symbols


class Origin(Protocol):
    """Where given records came from, for messages."""

    def locate(self, record: int) -> Span | str:
        """Where a record (from 0) stands: in a data section, or as in 'costs.csv, line 9'.

        The record -1 stands for the object's data as a whole.
        """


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
    def of(cls, origin: Origin, records: Rows) -> Kept:
        """Never nested, so that a thousand amendments in turn hold on to no more than one."""
        if not isinstance(origin, Kept):
            return cls([origin], np.zeros(len(records), np.int32), records)
        used, which = np.unique(np.append(0, origin.which[records]), return_inverse=True)
        return cls([origin.sources[k] for k in used], which[1:], origin.records[records])

    def locate(self, record: int) -> Span | str:
        if record < 0:
            return self.sources[0].locate(-1)
        return self.sources[int(self.which[record])].locate(int(self.records[record]))


class GivenSet(NamedTuple):
    """Elemental sets. A simple set has one, and no `subscripts` or `owners`.

    `subscripts` has a column for each subscript, and a row for each elemental set. `components`
    has a row (record) for each tuple; `owners`, ascending, says which elemental set holds it.
    """

    components: list[Codes]
    origin: Origin
    subscripts: tuple[Codes, ...] = ()
    owners: Rows | None = None


class GivenParameter(NamedTuple):
    """The given members of a parameter, with a record for each.

    `values` are codes for a symbolic parameter, and else numbers.
    """

    subscripts: list[Codes]
    values: Array
    origin: Origin
    default: Symbol | None = None


Given: TypeAlias = GivenSet | GivenParameter


def source_name(given: Given) -> str:
    """Where an object's data is from, as in `plan.dat:4` or `d/cost.csv`."""
    return place_text(given.origin.locate(-1))


def place_text(place: Span | str) -> str:
    return f"{place.source.name}:{place.line}" if isinstance(place, Span) else place


def source_text(place: Span | str) -> str:
    """`place_text`, which says so of a value that a program or `--set` has given."""
    text = redact(place_text(place))
    return "an override: " * text.startswith(("the value given", "the data given")) + text


class ModelData:
    """The data of one run, by object name.

    `overriding` names objects whose data stands in place of any table's, and `overridden` those of
    them that the caller has given by name. `amendments` replace or add single members of a
    parameter, wherever its other data comes from. `default_sources` names the file of each default
    that has not come with the parameter's values. With a `fault_log`, faults in the data are noted
    there, and reading goes on. `holds` has the values at which a variable's members are fixed, and
    a 1 for a constraint's that are dropped. There a default is for all others, and NaN frees one.
    """

    def __init__(self, symbols: Symbols | None = None, fault_log: FaultLog | None = None) -> None:
        self.symbols = symbols or Symbols()
        self.given: dict[str, Given] = {}
        self.overriding: set[str] = set()
        self.fallbacks: set[str] = set()  # read from a column of their set's table
        self.overridden: set[str] = set()
        self.amendments: dict[str, GivenParameter] = {}
        self.holds: dict[str, GivenParameter] = {}
        self.default_sources: dict[str, str] = {}
        self.objective: str | None = None  # the one to optimise, in place of the first
        self.fault_log = fault_log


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
