"""Keeps what an instance's `table IN` statements have read, so that all its changes see one state.

Without that, a pattern or a narrowing would read a table again, and mix its new rows with the old.
"""

import os
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from mathprog_core.data.binding import Binding
from mathprog_core.data.given import Given
from mathprog_core.errors import ModelError, listed
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.recorder import Recorder
from mathprog_core.tables.registry import load_driver


class Reading(NamedTuple):
    """What a statement has read. `stamp` tells a local file's state, and is None for all else."""

    source: Binding
    found: Mapping[str, Given]
    stamp: tuple[int, int] | None


class KeptTables(Recorder):
    """Reads a table only if its statement has new arguments, or with `reread`.

    `last` has each statement's reading by its position. `built_on` names the objects whose data an
    operator or a patch has worked out from those.
    """

    def __init__(self, exchange: Exchange, earlier: "KeptTables | None", reread: bool) -> None:
        super().__init__(exchange)
        self.last: dict[int, Reading] = dict(earlier.last) if earlier else {}
        self.built_on: set[str] = set(earlier.built_on) if earlier else set()
        self.reread = reread

    def read(self, binding: Binding, symbols: Symbols) -> Mapping[str, Given]:
        assert binding.span
        place, source = binding.span.position, binding._replace(fields=(), subject="")
        last, is_due = self.last.get(place), self.reread and place not in self.reads
        is_new = not last or is_due or last.source != source
        if last and is_new and (names := sorted(self.built_on & last.found.keys())):
            raise ModelError(
                f"table {binding.name} cannot be read again, as *=, += or a patch has built "
                f"{listed(names)} on its earlier rows",
                binding.span,
                "Make a new instance, or give the model a parameter for that change.",
            )
        if not last or is_new or self.tables or self.texts:  # the model may have written it
            stamp = _stamp(binding)
            last = self.last[place] = Reading(source, super().read(binding, symbols), stamp)
        wanted = {binding.subject, *(field.parameter for field in binding.fields)}
        found = self.reads[place] = {k: v for k, v in last.found.items() if k in wanted}
        return found

    def doubts(self, names: Collection[str], *, of_unknown: bool) -> Iterator[str]:
        """Of the tables that fill these objects, those that have changed, or may have."""
        for source, found, stamp in self.last.values():
            if not found.keys().isdisjoint(names) and (
                stamp != _stamp(source) if stamp else of_unknown
            ):
                yield (
                    f"table {source.name} {'has' if stamp else 'may have'} changed since the "
                    "instance read it. To read it again, call update(reread=True)."
                )


def _stamp(binding: Binding) -> tuple[int, int] | None:
    """A database's file tells nothing, as its changes may wait in another."""
    if (
        not os.path.isfile(path := binding.location or "")
        or load_driver(binding.driver).uses_connection
    ):
        return None
    status = os.stat(path)
    return status.st_mtime_ns, status.st_size
