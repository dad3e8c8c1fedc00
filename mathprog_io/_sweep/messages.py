"""The messages between a sweep's own process and its workers, and the data in them."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from mathprog_core.data.given import Given, GivenSet
from mathprog_core.solver.options import SolverOptions
from mathprog_core.source import Source, Span
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.contract import Coded
from mathprog_io._inputs.lineage import content_of, portable
from mathprog_io._outputs.store import ResultTable, Selection
from mathprog_io._targets.lineage import Lineage


class SweepMessage(NamedTuple):
    """What a worker needs for every scenario. `sources` and `connected` are a `RedactedModel`'s."""

    sources: Sequence[Source]
    connected: frozenset[int]
    options: SolverOptions
    seed: int
    selection: Selection
    release: str
    save_inputs: bool = False
    worth: Sequence[str] = ()
    warm_start: bool = False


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

    `fields` are for the run's record. `files` pairs relative paths with their text. `lineage`
    has only the inputs that the worker did not get, such as a table that the model reads back.
    """

    fields: dict[str, Any]
    tables: Sequence[ResultTable] = ()
    files: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    lineage: Lineage | None = None
    repairs: Sequence[dict[str, Any]] = ()
    profile: str = ""


class PackedData(NamedTuple):
    """One set's or parameter's data as it is sent. `digest` depends on the data alone."""

    content: bytes
    source: str
    digest: str


def packed(name: str, given: Given, symbols: Symbols) -> PackedData:
    """The digest goes into each stored `input_hash`, so its recipe may never change."""
    hashed = hashlib.sha256(ascii((name, getattr(given, "default", None))).encode())
    if isinstance(given, GivenSet) and given.owners is not None:
        hashed.update(given.owners.astype("<i8").tobytes())
    for column in (columns := portable(given, symbols)):
        if isinstance(column, Coded):
            hashed.update(ascii((len(column), column.values)).encode() + column.indices.tobytes())
        else:
            hashed.update(column.astype("<f8").tobytes())
    source = f"{name} in {_source_name(given)}"
    return PackedData(content_of(given, columns), source, hashed.hexdigest())


def _source_name(given: Given) -> str:
    if not len(given.components[0] if isinstance(given, GivenSet) else given.values):
        return "the data"
    place = given.origin.locate(0)
    if isinstance(place, Span):
        return place.source.name
    return place.rpartition(", ")[0] or "the overrides"
