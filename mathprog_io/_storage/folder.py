"""A folder of CSV files as a target, and a single CSV file."""

import codecs
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from types import MappingProxyType

from mathprog_core.errors import TableError
from mathprog_core.store.symbols import Symbol
from mathprog_core.tables.held_files import retry_if_held
from mathprog_core.tables.unit import Unit
from mathprog_io._locations import DATABASE_SUFFIXES
from mathprog_io._storage.journal import EXPORT, Journal, unfinished_work
from mathprog_io._storage.target import DATA_LIST, RUNS, Address, Target

_JOURNAL = ".mathprog_journal"
_OTHER_TABLES = (".csv.gz", ".dbf", ".ods", ".parquet", ".tsv", ".txt", ".xls", ".xlsx")
_NOT_FOLDERS = (".csv", ".dat", ".dbf", ".json", ".ods", ".parquet", ".sol", ".txt", ".xls")
_PORTS = [f"{kind}{number}" for kind in ("com", "lpt") for number in range(10)]

# What a spreadsheet runs as a formula, unless an apostrophe comes first. Text that has such an
# apostrophe of its own gets one more, so that taking one off always gives the text back.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEEDS_GUARD = re.compile(rf"'*(?:{_FORMULA.pattern})")
_GUARDED = re.compile(rf"'+(?:{_FORMULA.pattern})")


class FolderTarget(Target):
    """A folder with a CSV file for each table. It need not exist yet."""

    driver_name = "CSV"
    exact_options = MappingProxyType({"precision": "exact", "numeric_text": "symbol"})
    reserved_names = ("con", "prn", "aux", "nul", *_PORTS)  # devices on Windows

    def __init__(self, location: str, options: Mapping[str, str]) -> None:
        if not os.path.isdir(location):
            _check_new_folder(location)
        if "style" not in options and _is_in_spreadsheet_style(location):
            options = {**options, "style": "spreadsheet"}
        super().__init__(location, options)
        self.is_guarded = options.get("style") == "spreadsheet"
        self.stores_symbols_as_they_are = not self.is_guarded

    def address(self, name: str, entries: Sequence[str]) -> Address:
        return Address(os.path.join(self.location, self._entry(name, entries) or f"{name}.csv"))

    def place_of(self, address: Address) -> str:
        return address.location

    def table_name(self, entry: str) -> str:
        return entry[: entry.lower().rindex(".csv")]

    def to_cells(
        self, symbols: Sequence[Symbol], warn: Callable[[str], None], *, only_text: bool = False
    ) -> Sequence[Symbol]:
        if self.is_guarded:
            return [f"'{each}" if _matches(_NEEDS_GUARD, each) else each for each in symbols]
        if formula := next((each for each in symbols if _matches(_FORMULA, each)), None):
            warn(
                f"{self.place} gets text such as {str(formula)[:40]!r}, which a spreadsheet would "
                "run as a formula. To keep it text there, pass --table-option style=spreadsheet "
                "(in Python, table_options)."
            )
        return symbols

    def from_cells(self, cells: Sequence[Symbol], *, only_text: bool = False) -> Sequence[Symbol]:
        if not self.is_guarded:
            return cells
        return [str(cell)[1:] if _matches(_GUARDED, cell) else cell for cell in cells]

    def guards_formulas(self, symbols: Iterable[Symbol]) -> bool:
        return self.is_guarded and any(_matches(_NEEDS_GUARD, each) for each in symbols)

    def check_readable(self) -> None:
        if EXPORT in unfinished_work(os.path.join(self.location, _JOURNAL)):
            raise TableError(
                f"an export to {self.place} has not finished, so its files may be of two versions",
                None,
                "Export again.",
            )

    def journal(self, unit: Unit) -> Journal:
        path = os.path.join(self.location, _JOURNAL)
        return unit.join(("journal", os.path.realpath(path)), lambda: Journal(path))

    def other_files(self) -> list[tuple[str, str]]:
        return [
            (file[: -len(suffix)], os.path.join(self.location, file))
            for file in sorted(os.listdir(self.location))
            for suffix in _OTHER_TABLES
            if file.lower().endswith(suffix) and not file.startswith((".", "~$"))
        ]


class CsvFileTarget(Target):
    """One CSV file, which is the table whatever name is asked for."""

    driver_name = "CSV"
    exact_options = MappingProxyType({})

    def address(self, name: str, entries: Sequence[str]) -> Address:
        return Address(self.location)

    def place_of(self, address: Address) -> str:
        return self.place

    def check_readable(self) -> None:
        if not os.path.isfile(self.location):
            raise TableError(f"cannot read {self.place}: no such file")


def _matches(pattern: re.Pattern[str], symbol: Symbol) -> bool:
    return isinstance(symbol, str) and pattern.match(symbol) is not None


def _is_in_spreadsheet_style(folder: str) -> bool:
    """A folder keeps the style that it was begun in, which a byte order mark gives away."""
    for name in (RUNS, DATA_LIST):
        with suppress(OSError):
            if retry_if_held(partial(_has_byte_order_mark, os.path.join(folder, f"{name}.csv"))):
                return True
    return False


def _has_byte_order_mark(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(len(codecs.BOM_UTF8)) == codecs.BOM_UTF8


def _check_new_folder(name: str) -> None:
    hint = "Name a folder, an .xlsx file, or a URL like sqlite:///plan.db."
    if name.lower().endswith(DATABASE_SUFFIXES):
        hint = f"For a SQLite database, write sqlite:///{name}."
    elif name and not os.path.isfile(name) and not name.lower().endswith(_NOT_FOLDERS):
        return
    raise TableError(f"{name or 'an empty name'} is no folder, workbook or URL", None, hint)
