"""What a table driver is given and what it gives back. `mathprog_io.plugin` exports it."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar

from mathprog_core.storage.addresses import is_file_url
from mathprog_core.tables.connections import EngineLocation
from mathprog_core.tables.fields import listed_fields, match_fields, named_fields

if TYPE_CHECKING:
    from pathlib import Path

API_VERSION = 1


@dataclass(frozen=True)
class Option:
    """A `name=value` argument that a driver takes. Empty `choices` allow any text."""

    name: str
    help: str
    default: str | None = None
    choices: Sequence[str] = ()


@dataclass(frozen=True)
class Coded:
    """A column with few distinct values: record k holds `values[indices[k]]`."""

    values: Sequence[Any]
    indices: Any

    def __len__(self) -> int:
        return len(self.indices)


@dataclass(frozen=True)
class Unreadable:
    """Stands in a column for a cell that must not be read, such as one that shows `#DIV/0!`.

    The core words the error from the `value`, its `problem` ("is not a number") and a `hint`. It
    can then list all such cells, which an exception in the driver would prevent. With an
    `address` such as "B7", the error names that cell in place of the row and the value.
    """

    value: Any
    problem: str
    hint: str = ""
    address: str = ""


@dataclass(frozen=True)
class Batch:
    """Some records of a table, as one column for each name.

    In reading, a column is a list, a NumPy array, an Arrow array or `Coded`. Text is a symbol, a
    number a number, and None or NaN no value. Text is read fastest from a NumPy array of UTF-8
    byte strings. `locate` names the place of this batch's record k (from 0) for messages, as in
    "line 9"; without it, records are counted. `row_numbers` are the records' rows in a source that
    may have blank ones, by which the core finds notes and second tables. `verbatim` names the key
    fields whose text is surely meant, so that `"2030"` or `"Lyon "` draws no warning there.

    In writing, a column is a float64 array, or `Coded` over strings and floats.
    """

    names: Sequence[str]
    columns: Sequence[Any]
    locate: Callable[[int], str] | None = None
    row_numbers: Any = None
    verbatim: Collection[str] = ()

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """The records of a batch that is being written: strings, floats, and None for no value."""
        return zip(*map(_cells, self.columns), strict=True)


def _cells(column: Any) -> Iterable[Any]:
    values = column.values if isinstance(column, Coded) else column
    plain = values.tolist() if hasattr(values, "tolist") else values
    cells = [value if value == value else None for value in plain]  # NaN is not itself
    return map(cells.__getitem__, column.indices) if isinstance(column, Coded) else cells


class Transaction(Protocol):
    """A driver's pending work, such as one database connection's."""

    def prepare(self) -> None:
        """Do all that can fail short of committing. Called on all before any commits."""

    def commit(self) -> None:
        """Make the work last, and release what it holds."""

    def rollback(self) -> None:
        """Undo the work, and release what it holds. Also called if `commit` fails."""


_Transaction = TypeVar("_Transaction", bound=Transaction)


class UnitOfWork(Protocol):
    """All that a run writes above `solve`, or below it: kept together or not at all."""

    @property
    def is_dry_run(self) -> bool:
        """Whether the unit will be rolled back, and nothing may be done that would outlast that."""

    def would_change(
        self,
        place: str,
        added: int | None = None,
        replaced: int | None = None,
        removed: int | None = None,
        untried: str = "",
    ) -> None:
        """In a dry run, say what a write does to a table's rows, and why it is `untried` if so."""

    def stage(self, path: "str | Path") -> "Path":
        """A file to write in place of `path`, which it replaces when the unit commits.

        It does not exist until it is written, and must be complete by the end of `prepare`.
        """

    def current(self, path: "str | Path") -> "Path":
        """Where to read `path`: its staged file, if this unit has written it.

        For a URL or a path within a zip archive it is a copy, which is missing if the original is.
        """

    def join(self, key: Hashable, begin: Callable[[], _Transaction]) -> _Transaction:
        """The unit's transaction for `key`, begun on first use."""

    def hold(self, key: Hashable, lock: AbstractContextManager[object]) -> None:
        """Enter `lock`, and leave it once the unit has committed or rolled back all else.
        If the unit holds a lock under `key` already, nothing is done."""

    def warn(self, message: str) -> None:
        """Tell the user something, once."""

    def checkpoint(self) -> None:
        """Raise if the run has been told to stop, as by Ctrl-C. Call it while waiting, and in any
        long loop of your own. It is called for you between batches, and before the commit."""


@dataclass(frozen=True)
class Table:
    """One table statement.

    `location` is its first argument, such as a file or a connection, and `arguments` are those
    after the options. `options` holds those given, and the declared defaults. `fields` are the
    fields that the model reads or writes; in reading, `keys` are those in square brackets.
    In writing, `mode` is one of the driver's `modes`, and `keys` are what a merge matches on.
    `numeric` are the fields that are read into numeric parameters; in writing, any that are known
    to be numbers even if there are no records. For a driver that `binds_parameters`,
    `parameters` has the value of each of the model's scalar parameters that `bind=` names.
    `has_statement` is False for a table of `-d`, `--save-solution` and the like, whose `options`
    are meant for all the tables there. `scalars` has the value of each field in the options `key`
    and `scope` that is the same in any record, if that is known. In a probe, `follows_unprobed`
    says that an earlier statement, which could not be probed, may yet change the tables.
    """

    name: str
    location: str = field(repr=False)
    arguments: Sequence[str] = field(repr=False)
    options: Mapping[str, str] = field(repr=False)
    fields: Sequence[str]
    keys: Sequence[str]
    mode: str | None
    unit: UnitOfWork
    numeric: Sequence[str] = ()
    parameters: Mapping[str, str | float] = field(default_factory=dict, repr=False)
    has_statement: bool = True
    scalars: Mapping[str, str | float | None] = field(default_factory=dict, repr=False)
    follows_unprobed: bool = False

    @property
    def engine(self) -> Any:
        """The SQLAlchemy Engine that the caller has lent for `location`, or None.

        Take connections from it, give them back as they came, and never dispose of it.
        """
        return self.location.engine if isinstance(self.location, EngineLocation) else None

    @cached_property
    def text_fields(self) -> Collection[str]:
        """The fields that the option `text` names. They hold text, even where it is `007`."""
        names = listed_fields(self.options.get("text", ""), self.fields)
        fields = list(dict.fromkeys(self.fields))
        return {fields[place] for place in match_fields(names, fields).values()}

    def fields_in(self, option: str) -> list[str]:
        """The fields that an option lists, as in `keep=a,b`. Another name is a `TableError`."""
        return named_fields(option, self.options.get(option) or "", self.fields)

    def how_to_set(self, *options: str) -> str:
        """Words for a hint, which tell the user how to give this table one of these options.

        For `"missing=NA"` they are `add "missing=NA" after the file name`, or, if the table has no
        statement, `pass --table-option missing=NA`.
        """
        if self.has_statement:
            quoted = " or ".join(f'"{option}"' for option in options)
            is_url = "://" in self.location
            is_database = not is_file_url(self.location) if is_url else "=" in self.location
            return f"add {quoted} after the {'connection' if is_database else 'file name'}"
        words = (each if re.fullmatch(r"[\w=,./-]+", each) else f'"{each}"' for each in options)
        return f"pass --table-option {' or '.join(words)} (in Python, table_options)"

    def match(self, names: Sequence[str]) -> dict[str, int]:
        """The place of each field among a source's column names, by the rule that the core
        applies. Absent fields are left out; a field that fits two names is a `TableError`."""
        places = match_fields(self.fields, names)
        readers: dict[int, str] = {}
        for name, place in places.items() if self.mode is None else ():
            if (other := readers.setdefault(place, name)) != name:
                self.unit.warn(f"fields {other} and {name} both read the column {names[place]}")
        return places


@dataclass(frozen=True)
class TargetKind:
    """The places in which a driver keeps tables by name, for `-d`, `--to` and `--save-solution`.

    They are the URLs with one of `schemes` ("*" is any that no other driver claims), and the paths
    that end in one of `suffixes`, such as ".ods". A table there is called with that location, and
    with its name as the one argument. With `file_per_table` the place is a folder, and a table's
    location is a file in it with the first suffix. Such files are also read among CSV files.

    `exact_options` are the driver's options under which every value comes back as it was written.
    `typed_columns` says that a column holds either numbers or text, and outlasts its rows.
    `keeps_order` says that rows come back in order, so that a set needs no column of positions.
    `is_shared` says that unrelated tables are usual there, and that `tables` may not list them all.
    Names are cut to `longest_name`, and avoid `reserved_names`. Messages use the `table_word`.
    """

    schemes: Sequence[str] = ()
    suffixes: Sequence[str] = ()
    file_per_table: bool = False
    exact_options: Mapping[str, str] = field(default_factory=dict)
    typed_columns: bool = False
    keeps_order: bool = False
    is_shared: bool = False
    longest_name: int = 63
    reserved_names: Sequence[str] = ()
    table_word: str = "table"


class Driver:
    """A table driver: override `read`, and to write also `write` and `modes`.

    `modes` lists the ways it can write (append, replace, merge), its default first.
    `uses_connection` says that `location` is a database connection, which `--dsn` may replace.
    `binds_parameters` gives it the option `bind=a,b`, which fills `Table.parameters`.
    A dry run calls `write` only if the driver `allows_dry_run`. If it also `uses_connection`, it
    must then call `UnitOfWork.would_change`.
    With a `target_kind` and the method `tables`, it also serves `-d`, `--to` and `--save-solution`.
    """

    api_version: ClassVar[int] = API_VERSION
    usage: ClassVar[str] = "LOCATION"
    options: ClassVar[Sequence[Option]] = ()
    modes: ClassVar[Sequence[str]] = ()
    uses_connection: ClassVar[bool] = False
    binds_parameters: ClassVar[bool] = False
    allows_dry_run: ClassVar[bool] = False
    target_kind: ClassVar[TargetKind | None] = None

    def read(self, table: Table) -> Iterable[Any]:
        """Yield the records: each a mapping of field to value, or many at once as a `Batch`, a
        DataFrame or an Arrow batch. Fields that the model does not read may be left out."""
        raise NotImplementedError

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        """Write the records so that nothing lasts until `table.unit` commits."""
        raise NotImplementedError

    def expect(self, table: Table) -> None:
        """Hear of a table statement before the unit reaches it, so as to take locks in good time.

        It comes as soon as its location is known, usually before the unit's first statement. If
        its other arguments are not known by then, it has none. An error is ignored, and the
        statement may never run. Before `-d` reads a place, it comes once for all the tables there.
        """

    def probe(self, table: Table) -> None:
        """Before the solve, raise `TableError` if writing cannot work. Change nothing."""

    def columns(self, table: Table) -> Mapping[str, type] | None:
        """The columns of the table that is there, or None if there is none. Each has the type
        `float` if it can hold only numbers, and otherwise `object`. A column with values and no
        heading is called `(column 1)`. Of table statements, only one with `wide=` needs this."""
        raise NotImplementedError

    def tables(self, table: Table) -> Sequence[str] | None:
        """The names of the tables at `table.location`, or None if the driver cannot tell.
        No table statement needs it."""
        return None

    def limits(self, table: Table) -> tuple[int | None, int | None]:
        """The longest name at `table.location`, and the longest text that the table's `fields`
        take, or would if it were made. None is no limit. No table statement needs it."""
        return None, None

    def lock(self, table: Table) -> None:
        """Wait until no other run holds the lock that this location and table name, and hold it
        until `table.unit` ends. The table need not exist. What the unit reads afterwards includes
        all that earlier holders wrote. A driver without locks does nothing."""

    def describe(self, table: Table) -> str:
        """The table's place, for messages. Passwords are hidden afterwards."""
        return table.location
