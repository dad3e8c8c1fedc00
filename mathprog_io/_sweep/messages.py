"""The messages between a sweep's own process and its workers, and the data in them."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.data.given import Given, GivenSet
from mathprog_core.solver.options import SolverOptions
from mathprog_core.source import Source, Span
from mathprog_core.store.arrays import Array
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.contract import Coded
from mathprog_io._outputs.stored_runs import ResultTable, Selection


class SweepMessage(NamedTuple):
    """What a worker needs for every scenario. `sources` and `connected` are a `RedactedModel`'s."""

    sources: Sequence[Source]
    connected: frozenset[int]
    options: SolverOptions
    seed: int
    selection: Selection
    release: str
    worth: Sequence[str] = ()


class ScenarioMessage(NamedTuple):
    """One scenario's data. It mirrors `ModelData`, with the digest of each object's `PackedData`.

    `tables` has the same for each `table IN` statement by its position, or else its error.
    """

    given: dict[str, str]
    overriding: list[str]
    amendments: dict[str, str]
    tables: dict[int, dict[str, str] | str]
    objective: str | None = None

    @property
    def groups(self) -> list[dict[str, str]]:
        read = [found for found in self.tables.values() if not isinstance(found, str)]
        return [self.given, self.amendments, *read]

    @property
    def digests(self) -> set[str]:
        return {digest for group in self.groups for digest in group.values()}


class ResultMessage(NamedTuple):
    """What a worker sends back for a scenario.

    `fields` are for the run's record. `files` pairs relative paths with their text.
    """

    fields: dict[str, Any]
    tables: Sequence[ResultTable] = ()
    files: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()


class _NamedOrigin(NamedTuple):
    """An origin that holds none of the source's text."""

    name: str

    def locate(self, record: int) -> str:
        return f"{self.name}, record {record + 1}" if record >= 0 else self.name


class PackedData(NamedTuple):
    """One set's or parameter's data in a form that can be hashed and sent.

    `given` has `Coded` columns in place of codes. `digest` depends on the data alone.
    """

    given: Any
    digest: str

    def unpacked(self, symbols: Symbols) -> Given:
        def codes(column: Any) -> Array:
            if isinstance(column, Coded):
                return symbols.encode(column.values)[column.indices]  # type: ignore[no-any-return]
            return np.array(column)  # the engine may write to it, and scenarios share this

        given: Given = _with_columns(self.given, codes)
        return given


def packed(name: str, given: Given, symbols: Symbols) -> PackedData:
    hashed = hashlib.sha256(ascii((name, getattr(given, "default", None))).encode())

    def portable(column: Array) -> Array | Coded:
        if column.dtype.kind == "f":
            hashed.update(column.astype("<f8").tobytes())
            return column
        # In order of appearance, because codes depend on what else has been read.
        codes, firsts, ids = np.unique(column, return_index=True, return_inverse=True)
        order = firsts.argsort()
        coded = Coded(symbols.decode(codes[order]).tolist(), order.argsort()[ids].astype("<i4"))
        hashed.update(ascii((len(column), coded.values)).encode() + coded.indices.tobytes())
        return coded

    if isinstance(given, GivenSet) and given.owners is not None:
        hashed.update(given.owners.astype("<i8").tobytes())
    origin = _NamedOrigin(f"{name} in {_source_name(given)}")
    return PackedData(_with_columns(given, portable)._replace(origin=origin), hashed.hexdigest())


def _with_columns(given: Any, convert: Callable[[Any], Any]) -> Any:
    subscripts = list(map(convert, given.subscripts))
    if isinstance(given, GivenSet):
        components = list(map(convert, given.components))
        return given._replace(components=components, subscripts=tuple(subscripts))
    return given._replace(subscripts=subscripts, values=convert(given.values))


def _source_name(given: Given) -> str:
    if not len(given.components[0] if isinstance(given, GivenSet) else given.values):
        return "the data"
    place = given.origin.locate(0)
    if isinstance(place, Span):
        return place.source.name
    return place.rpartition(", ")[0] or "the overrides"
