"""What storage needs to know of a place that holds tables by name."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import ClassVar, NamedTuple

from mathprog_core.redaction import redact_connection
from mathprog_core.store.symbols import Symbol
from mathprog_core.tables.unit import Unit
from mathprog_io._naming import distinct_names
from mathprog_io._storage.journal import Journal

RUNS, SOLUTION_LIST, DATA_LIST = "mathprog_runs", "mathprog_tables", "mathprog_data"

_LONGEST_NAME = 63
_SYSTEM_PREFIXES = ("mathprog_", "sqlite_", "pg_")
_POSTGRESQL_COLUMNS = ("cmax", "cmin", "ctid", "tableoid", "xmax", "xmin")


class Address(NamedTuple):
    """What tells a driver which table is meant: a `Table`'s `location` and `arguments`."""

    location: str
    arguments: Sequence[str] = ()


class Target(ABC):
    """A place that holds tables by name. There is a subclass for each kind of place.

    It says how its driver is to be called, and `Tables` does the calling. `place` names it in
    messages, and `options` are those of the user's table options that its driver takes.
    An *entry* is a table as the driver lists it, such as `cost.csv` for the table `cost`.
    """

    driver_name: ClassVar[str]
    exact_options: ClassVar[Mapping[str, str]]
    """The driver's options under which every value comes back just as it was written."""
    has_schema: ClassVar[bool] = False
    """Whether a table's columns are declared, with types and defaults, and outlast its rows."""
    has_transactions: ClassVar[bool] = False
    """Whether writes join a transaction that the model's own tables may share."""
    keeps_row_order: ClassVar[bool] = True
    lists_every_table: ClassVar[bool] = True
    holds_unrelated_tables: ClassVar[bool] = False
    """Whether tables that no model is meant to read are usual here, and so no cause for doubt."""
    stores_symbols_as_they_are = True
    """False if `from_cells` has work to do."""
    is_guarded = False
    """Whether text that a spreadsheet would run as a formula gets an apostrophe in front."""
    longest_name: ClassVar[int] = _LONGEST_NAME
    reserved_names: ClassVar[Sequence[str]] = ()

    def __init__(self, location: str, options: Mapping[str, str]) -> None:
        self.location = location
        self.place = redact_connection(location)
        self.options = options

    @abstractmethod
    def address(self, name: str, entries: Sequence[str]) -> Address:
        """Where the table is, or would be made. `entries` have that name in some letter case."""

    @abstractmethod
    def place_of(self, address: Address) -> str:
        """A table's place, for messages."""

    def base_folder(self) -> str:
        """The folder from which a file's name in one of its cells is taken."""
        return os.path.dirname(self.location)

    def table_name(self, entry: str) -> str:
        return entry

    def table_names(self, names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
        """A table name for each object's name, of which none is `taken` in any letter case."""
        return distinct_names(
            ("_" * name.lower().startswith(_SYSTEM_PREFIXES) + name for name in names),
            [*self.reserved_names, *taken],
            self.longest_name,
        )

    def to_cells(
        self, symbols: Sequence[Symbol], warn: Callable[[str], None], *, only_text: bool = False
    ) -> Sequence[Symbol]:
        """What is stored for these symbols in a column that is not numeric. NaN is no value."""
        return symbols

    def from_cells(self, cells: Sequence[Symbol], *, only_text: bool = False) -> Sequence[Symbol]:
        """Undoes `to_cells`."""
        return cells

    def guards_formulas(self, symbols: Iterable[Symbol]) -> bool:
        """Whether `to_cells` changes any of these to keep a spreadsheet from running it."""
        return False

    def check_readable(self) -> None:  # noqa: B027 (most targets have nothing to check)
        """Raise `TableError` if data cannot be taken from here."""

    def journal(self, unit: Unit) -> Journal | None:
        """The unit's journal, if a commit here takes several steps. The lock must be held."""
        return None

    def other_files(self) -> list[tuple[str, str]]:
        """The name and path of each file here that looks like a table, and is no plain CSV file."""
        return []

    def _entry(self, name: str, entries: Sequence[str]) -> str | None:
        """The exact name wins, then its lower case, as PostgreSQL has it, then any letter case."""
        fitting = {self.table_name(entry): entry for entry in reversed(entries)}
        return fitting.get(name) or fitting.get(name.lower()) or min(fitting.values(), default=None)


def folded(name: str) -> str:
    return name.strip().casefold()


def column_names(names: Iterable[str], reserved: Sequence[str]) -> list[str]:
    return distinct_names(names, [*reserved, *_POSTGRESQL_COLUMNS], _LONGEST_NAME)
