"""The faults of a model's data, as validation collects them in place of raising the first."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple, TypeAlias

from mathprog_core.errors import MathProgError
from mathprog_core.source import Span
from mathprog_core.store.symbols import Symbol

MOST_LISTED = 1000
"""Faults of one kind in one object that are worded one by one. The others are only counted."""

FaultKind: TypeAlias = Literal[
    "missing", "domain", "bound", "check", "duplicate", "unreadable", "source", "error"
]
KeyPattern: TypeAlias = tuple[Symbol | None, ...]
"""A member's subscripts, with None for one that could be any."""


class DataFault(NamedTuple):
    """One fault. `subject` is the object or statement that it is listed under.

    `places` are those of the records at fault. `times` is more than 1 if it stands for others.
    """

    subject: str
    kind: FaultKind
    message: str
    places: Sequence[Span | str] = ()
    hints: Sequence[str] = ()
    times: int = 1


def more_faults(subject: str, kind: FaultKind, count: int) -> list[DataFault]:
    """The entry for those among `count` faults that are not listed."""
    rest = count - MOST_LISTED
    return [DataFault(subject, kind, f"{rest:,} more like these", times=rest)] if rest > 0 else []


class FaultLog:
    """The faults so far, and what they leave unknown, by object name.

    `lost` objects have data that could not be read at all. `spoilt` has the keys of the records
    that an object has lost, or whose value is in doubt. Nothing that depends on either is judged.
    """

    def __init__(self) -> None:
        self.faults: list[DataFault] = []
        self.lost: set[str] = set()
        self.spoilt: dict[str, list[KeyPattern]] = {}

    def add(self, fault: DataFault) -> None:
        self.faults.append(fault)

    def forget_doubts(self, name: str) -> None:
        """For an object whose data is replaced."""
        self.lost.discard(name)
        self.spoilt.pop(name, None)

    def spoil(self, name: str, key: KeyPattern) -> None:
        self.spoilt.setdefault(name, []).append(key)

    def add_error(self, subject: str, kind: FaultKind, error: MathProgError) -> None:
        places = [error.span] if error.span else []
        self.add(DataFault(subject, kind, error.message, places, error.hints))


@contextmanager
def logged(log: FaultLog | None, subject: str, *names: str) -> Iterator[None]:
    """With a log, an error in reading the data of these objects is noted there, and not raised."""
    try:
        yield
    except MathProgError as error:
        if log is None:
            raise
        log.add_error(subject, "source", error)
        log.lost.update(names or [subject])
