"""What the file drivers share: their outline, reading and locking a file, and finding columns."""

import errno
import os
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib import import_module
from importlib.util import find_spec
from itertools import filterfalse, zip_longest
from typing import IO, Any, ClassVar, TypeAlias, TypeVar

import numpy as np

from mathprog_io.plugin import (
    COMPRESSION_SUFFIXES,
    Batch,
    Coded,
    Driver,
    Option,
    Table,
    TableError,
    TargetKind,
    compressing,
    retry_if_held,
)

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
_Item = TypeVar("_Item")

DEVICE_NAMES = ("con", "prn", "aux", "nul", *(f"{x}{k}" for x in ("com", "lpt") for k in range(10)))
"""On Windows, no file can be named so."""

HEADER_ROWS = Option(
    "header_rows",
    "So many rows at the top are the header, and give names such as north | pv",
    choices=tuple("123456789"),
)

is_long_key = re.compile(r"-?[1-9][0-9]{15,80}").fullmatch
"""The digits of a whole number that a double may not hold, which is how a model has such a key."""

_FIGURE = re.compile(r"\s*-?\d")
_LONG_WHOLE = 1e21
_QUIET_SECONDS = 5


class FileDriver(Driver):
    """A driver that hands its work to two modules, and puts the table's place before their errors.

    `reader` has `read_table` and `read_columns`, and `writer` has `write_table` and `probe_table`.
    They are imported only once a table needs them. `library` is the module that they need, if it
    comes with an extra. Unless it `needs_file`, a table may be there though its file is not.
    Only a driver that `names_own_places` may have `read_table` yield several batches.
    """

    reader: ClassVar[str]
    writer: ClassVar[str]
    library: ClassVar[str] = ""
    needs_file: ClassVar[bool] = True
    names_own_places: ClassVar[bool] = False
    modes: ClassVar[Sequence[str]] = ("replace", "append")
    allows_dry_run = True

    def __init__(self) -> None:
        if self.library and not find_spec(self.library):  # so that the list of drivers says so
            raise ModuleNotFoundError(name=self.library)

    def read(self, table: Table) -> Iterator[Batch]:
        found = self._call(self.reader, "read_table", table)
        yield from [found] if isinstance(found, Batch) else found

    def columns(self, table: Table) -> dict[str, type] | None:
        is_missing = self.needs_file and not table.unit.current(table.location).exists()
        return None if is_missing else self._call(self.reader, "read_columns", table)

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        self._call(self.writer, "write_table", table, batches)

    def probe(self, table: Table) -> None:
        self._call(self.writer, "probe_table", table)

    def _call(self, module: str, function: str, table: Table, *more: object) -> Any:
        with nullcontext() if self.names_own_places else errors_in(self.describe(table)):
            return getattr(import_module(f"mathprog_drivers.{module}"), function)(table, *more)


class TargetDriver(FileDriver):
    """A driver whose files can be listed and locked, so that runs can store tables in them."""

    target_kind: ClassVar[TargetKind]

    def tables(self, table: Table) -> list[str]:
        """A folder's files of this kind. A file holds only itself."""
        location, suffixes = table.location, tuple(self.target_kind.suffixes)
        if os.path.isdir(location):
            return [name for name in os.listdir(location) if name.lower().endswith(suffixes)]
        return [os.path.basename(location)] if table.unit.current(location).is_file() else []

    def lock(self, table: Table) -> None:
        """Lock `table.location` by a hidden file beside it, which goes when the unit ends."""
        folder, name = os.path.split(os.path.realpath(table.location))
        path = os.path.join(folder, f".{name}.lock")
        # Never written: the unit makes the folder, and removes it on failure.
        table.unit.stage(f"{path}-folder")
        table.unit.hold(("file lock", os.path.normcase(path)), _locked(path, table))


def check_statement(table: Table, spelt: Callable[[str], str] = str) -> None:
    """For a format that takes no further argument, and in which no two names are `spelt` alike."""
    if table.arguments:
        raise TableError(f"unexpected argument {table.arguments[0]!r}: only options may follow")
    names = list(map(spelt, table.fields)) if table.mode else []
    if len(set(names)) < len(names):
        raise TableError(
            f"two fields are named {max(names, key=names.count)}", None, "Rename one with ~."
        )


def made_ahead(items: Iterator[_Item]) -> Iterator[_Item]:
    """The same items. A second thread makes each while the caller works on the one before."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def numbered_place(word: str, numbers: Array | range, record: int) -> str:
    """A record's place, as in `line 9`. A `partial` of this can be pickled as `Batch.locate`."""
    return f"{word} {numbers[record]}"


def file_content(table: Table) -> bytes:
    return retry_if_held(table.unit.current(table.location).read_bytes)


def staged_stream(table: Table, *, append: bool = False) -> AbstractContextManager[IO[bytes]]:
    """The table's new file, compressed as its name says. With `append` it has the old content."""
    old = table.unit.current(table.location) if append else None
    staged = table.unit.stage(table.location)
    if old and old != staged and old.is_file():
        import shutil

        retry_if_held(lambda: shutil.copyfile(old, staged))
    return compressing(staged, table.location, append=append)


def compressed(*suffixes: str) -> tuple[str, ...]:
    """These suffixes, and then each with that of every kind of compression."""
    return tuple(suffix + ending for ending in ("", *COMPRESSION_SUFFIXES) for suffix in suffixes)


@contextmanager
def _locked(path: str, table: Table) -> Iterator[None]:
    import filelock

    lock, seconds = filelock.FileLock(path, thread_local=False), 0
    while not lock.is_locked:
        try:
            lock.acquire(timeout=1)
        except filelock.Timeout:
            table.unit.checkpoint()
            if (seconds := seconds + 1) == _QUIET_SECONDS:
                table.unit.warn(f"waiting for another run that is writing to {table.location}")
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOTSUP):
                raise
            break  # this file system has no locks; the unit still refuses to overwrite a change
    try:
        yield
    finally:
        # Removed while it is held: filelock starts again if the file that it locks has gone.
        # On Windows an open file cannot be removed, and filelock does that on release.
        if sys.platform != "win32":
            with suppress(OSError):
                os.unlink(path)
        lock.release()


@contextmanager
def errors_in(place: str) -> Iterator[None]:
    try:
        yield
    except TableError as error:
        is_named = f" {place}: " in error.message  # as in: cannot write PLACE: ...
        raise TableError(
            f"{place}: " * (not is_named) + error.message, None, *error.hints
        ) from None


def unnamed_column(label: int | str) -> str:
    """The name of a column without a heading, from its number or its letter."""
    return f"(column {label})"


def header_rows(table: Table) -> int:
    return int(table.options.get(HEADER_ROWS.name, 1))


def stacked_names(rows: Sequence[Sequence[str]]) -> list[str]:
    """One name for each column of a header of several rows, as in `north | pv`. A heading also
    stands over the blank cells to its right, as a merged one does."""
    names, above = [], [""] * len(rows)
    for column in zip_longest(*rows, fillvalue=""):
        cells = [cell.strip() for cell in column]
        first = next((k for k, cell in enumerate(cells) if cell), 0)
        above = [*above[:first], *cells[first:]]
        names.append(" | ".join(filter(None, above)))
    return names


def fields_named(table: Table, names: Iterable[str]) -> set[str]:
    """The fields that a row has headings for, if it is the header."""
    fields, names = set(table.fields), list(names)
    if fields.issubset(names):
        return fields
    if not any(map(_FIGURE.match, fields)):  # spares the work on a row of a thousand numbers
        names = list(filterfalse(_FIGURE.match, names))
    # A row of data may repeat a word, which in a header would be an error.
    once = {(n in fields and n, " ".join(n.split()).casefold()): n for n in names}
    return set(table.match(list(once.values())))


def run_around(places: Collection[int], is_named: Sequence[bool]) -> range:
    """The columns from the first of `places` to the last, and the named ones that adjoin them."""
    start, stop = min(places), max(places) + 1
    while start and is_named[start - 1]:
        start -= 1
    while stop < len(is_named) and is_named[stop]:
        stop += 1
    return range(start, stop)


def existing_columns(table: Table, names: Sequence[str]) -> list[int]:
    """For each field to be written, its place among the columns of the table that is there."""
    places = table.match(names)
    chosen: list[int] = []
    for field in table.fields:
        if field not in places or places[field] in chosen:
            raise TableError(
                f"the table that is there has no column {'left ' * (field in places)}for {field}",
                None,
                f"Its columns are: {', '.join(names)}.",
            )
        chosen.append(places[field])
    return chosen


def used_values(column: Coded) -> tuple[list[Any], Array]:
    """The values that a column's records hold, and each record's place among those."""
    if len(column.values) == 1 and len(column.indices):
        return list(column.values), column.indices
    if len(column.values) > 10 * len(column.indices):  # Sorting is then the lesser work.
        used, indices = np.unique(column.indices, return_inverse=True)
    else:
        is_used = np.zeros(len(column.values), bool)
        is_used[column.indices] = True
        used, indices = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[column.indices]
    return list(map(column.values.__getitem__, used.tolist())), indices


def exact_number(numeral: str) -> object:
    """A key's numeral as the core takes it, with every digit. One with an exponent is a float."""
    from decimal import Decimal

    if "e" in numeral.lower():
        return float(numeral)
    return Decimal(numeral) if "." in numeral else int(Decimal(numeral))


def is_long_integer(text: str) -> bool:
    """Whether text is the digits of a key that no double holds, and so stands for that number."""
    return bool(is_long_key(text)) and float(text) != int(text)


def number_text(number: float) -> str:
    """glpsol's 15 digits, unless a whole number would lose some by them."""
    short = f"{number:.15g}"
    if not number.is_integer() or abs(number) == sys.float_info.max:
        return short
    if abs(number) < _LONG_WHOLE:  # to whoever reads an id, the same double is not enough
        whole = f"{number:.0f}"
        return whole if len(whole.strip("-0")) > 15 else short
    return short if float(short) == number else repr(number)
