"""The messages between a sweep's own process and its workers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mathprog_core.solver.options import SolverOptions
from mathprog_core.source import Source
from mathprog_io._storage.results import ResultTable, Selection


class SweepMessage(NamedTuple):
    """What a worker needs for every scenario. `source` and `connected` are a `RedactedModel`'s."""

    source: Source
    connected: frozenset[int]
    options: SolverOptions
    seed: int
    selection: Selection
    release: str


class ScenarioMessage(NamedTuple):
    """One scenario's data. It mirrors `ModelData`, with the digest of each object's `PackedData`.

    `tables` has the same for each `table IN` statement by its offset, or else its error.
    """

    given: dict[str, str]
    overriding: list[str]
    amendments: dict[str, str]
    tables: dict[int, dict[str, str] | str]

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
