"""The account of a dry run, all of whose units of work are trials."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

DEVICE = "it is a pipe or a device"


class TableChange(NamedTuple):
    """The rows that a table would gain, have replaced and lose: None if unknown, or for a file of
    text. `untried` says why the write was not tried and rolled back, if it was not."""

    place: str
    added: int | None = None
    replaced: int | None = None
    removed: int | None = None
    untried: str = ""

    def __str__(self) -> str:
        counts = zip(self[1:4], self._fields[1:4], strict=True)
        known = ", ".join(f"{count:,} {word}" for count, word in counts if count is not None)
        why = self.untried and f" (not tried: {self.untried})"
        return f"{self.place}{known and f': {known}'}{why}"


class DryRun:
    """`changes` are by place. `tables` has each output statement's name, fields and batches.

    `steps` make the writes so far again, so that a later unit of work can read them back.
    """

    def __init__(self) -> None:
        self.changes: dict[str, TableChange] = {}
        self.tables: list[tuple[str, Sequence[str], list[Any]]] = []
        self.steps: list[Callable[[], object]] = []
        self.count = 0  # of the changes noted
        self.is_repeating = False

    @property
    def untried(self) -> list[str]:
        return [change.place for change in self.changes.values() if change.untried]

    def note(self, new: TableChange) -> None:
        if self.is_repeating:
            return
        old = self.changes.get(new.place, TableChange("", 0, 0, 0))
        pairs = zip(old[1:4], new[1:4], strict=True)
        added, replaced, removed = (None if a is None or b is None else a + b for a, b in pairs)
        untried = old.untried or new.untried
        self.changes[new.place] = TableChange(new.place, added, replaced, removed, untried)
        self.count += 1
