"""An elemental set as Python tuples."""

from collections.abc import Collection, Iterable
from operator import itemgetter
from typing import Any, TypeAlias

from mathprog_core.store.symbols import Symbol

Key: TypeAlias = tuple[Symbol, ...]


class Elements:
    """The tuples of one elemental set, in order, with slices that are built on demand."""

    __slots__ = ("_slices", "tuples")

    def __init__(self, tuples: Iterable[Key]) -> None:
        self.tuples = dict.fromkeys(tuples)
        self._slices: dict[tuple[int, ...], dict[Any, list[Key]]] = {}

    def matching(self, places: tuple[int, ...], values: Key) -> Collection[Key]:
        """The tuples that have `values` at `places`, in order."""
        groups = self._slices.get(places)
        if groups is None:
            groups = self._slices[places] = {}
            pick = itemgetter(*places)
            for components in self.tuples:
                groups.setdefault(pick(components), []).append(components)
        return groups.get(values if len(places) > 1 else values[0], ())
