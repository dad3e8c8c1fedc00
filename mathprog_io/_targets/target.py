"""A place that holds tables by name, as its driver's `TargetKind` describes it.

Some cells would change a symbol's meaning. A typed text column holds 1 as `1`, and '1' as `'1'`.
Only a number's one usual spelling counts as a number, so text such as `007` needs no quotes.
A spreadsheet runs some text as a formula, unless an apostrophe comes first. Text that has such an
apostrophe of its own gets one more, so that taking one off always gives the text back.
"""

import codecs
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress

from mathprog_core.errors import TableError, nearest_name_hint
from mathprog_core.redaction import shown_location
from mathprog_core.storage.addresses import file_name, scheme_of, within
from mathprog_core.storage.compression import COMPRESSION_SUFFIXES
from mathprog_core.storage.snapshot import files
from mathprog_core.store.symbols import Symbol
from mathprog_core.tables.contract import Option, TargetKind
from mathprog_core.tables.options import checked_value, core_options
from mathprog_core.tables.registry import claiming_driver, load_driver, offers, target_kind_of
from mathprog_io._request.locations import (
    INPUT,
    MAY_GO_UNUSED,
    RESULTS,
    Location,
    database_hint,
    is_connection,
    is_text_file,
    location_of,
)

RUNS, SOLUTION_LIST, DATA_LIST = "mathprog_runs", "mathprog_tables", "mathprog_data"
LINEAGE_TABLES = "mathprog_lineage", "mathprog_reads", "mathprog_inputs", "mathprog_contents"
DROPPED = "mathprog_dropped"  # the scenarios that the latest sweep of a model no longer had
OWN_TABLES = RUNS, SOLUTION_LIST, DATA_LIST, DROPPED, *LINEAGE_TABLES

_USUAL_DRIVER, _USUAL_SUFFIX = "CSV", ".csv"  # for a path that no driver claims
_NOT_FOLDERS = (".csv", ".dat", ".dbf", ".json", ".ods", ".sol", ".txt", ".xls")
_WHOLE_BELOW = 1e16
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEEDS_GUARD = re.compile(rf"'*(?:{_FORMULA.pattern})")
_GUARDED = re.compile(rf"'+(?:{_FORMULA.pattern})")


class Target:
    """A place that holds tables by name. It says where each is, and `Tables` does the work.

    `place` names it in messages, and `options` are those of the user's that its driver takes.
    One that `is_one_table` is a single file, which is the table whatever name is asked for.
    An *entry* is a table as the driver lists it, such as `cost.csv` for the table `cost`.
    """

    def __init__(
        self, driver: str, location: str, options: Mapping[str, str], side: str, is_one_table: bool
    ) -> None:
        self.driver, self.location, self.is_one_table = driver, location, is_one_table
        self.kind = target_kind_of(driver) or TargetKind((), [_USUAL_SUFFIX], file_per_table=True)
        self.place = shown_location(location)
        self.is_claimed_url = _url_driver(location) is not None
        self.is_folder = self.kind.file_per_table and not is_one_table
        self.has_schema = self.kind.typed_columns and not self.kind.file_per_table
        self.exact_options = {} if is_one_table else self.kind.exact_options
        self.known_options = {option.name: option for option in _options_of(driver)}
        given = {n.casefold().removesuffix(MAY_GO_UNUSED): v for n, v in options.items()}
        # Those for this side alone win over those for both.
        given |= {n.removeprefix(side): v for n, v in given.items() if n.startswith(side)}
        self.options = {
            name: checked_value(option, given[name.casefold()])
            for name, option in self.known_options.items()
            if name.casefold() in given
        }
        style = self.known_options.get("style") if self.is_folder else None
        self._can_guard = style is not None and "spreadsheet" in style.choices
        if self._can_guard and "style" not in self.options and self._began_guarded():
            self.options["style"] = "spreadsheet"
        self.is_guarded = self._can_guard and self.options.get("style") == "spreadsheet"
        """Whether text that a spreadsheet would run as a formula gets an apostrophe in front."""
        self.respells = self.is_guarded or (self.kind.typed_columns and not is_one_table)
        self.from_cell = unguarded if self.is_guarded else unspelt  # if it `respells`

    def address(self, name: str, entries: Sequence[str] = ()) -> tuple[str, tuple[str, ...]]:
        """The table's location and arguments. `entries` have its name in some letter case.

        The exact name wins, then its lower case, as PostgreSQL has it, then any letter case.
        """
        fitting = {self.table_name(entry): entry for entry in reversed(entries)}
        entry = fitting.get(name) or fitting.get(name.lower()) or min(fitting.values(), default="")
        if self.is_folder:
            return within(self.location, entry or name + self.kind.suffixes[0]), ()
        return self.location, () if self.is_one_table else (entry or name,)

    def table_name(self, entry: str) -> str:
        return entry[: len(entry) - len(suffix_of(entry, self.kind))] if self.is_folder else entry

    def to_cells(
        self, symbols: Sequence[Symbol], warn: Callable[[str], None], *, only_text: bool = False
    ) -> Sequence[Symbol]:
        """What is stored for these symbols in a column that is not numeric. NaN is no value."""
        if self.is_guarded:
            return list(map(guarded, symbols))
        if self.respells and not only_text:
            return [spelt(each) if each == each else each for each in symbols]
        formulas = (each for each in symbols if isinstance(each, str) and _FORMULA.match(each))
        if self._can_guard and (formula := next(formulas, None)):
            warn(
                f"{self.place} gets text such as {formula[:40]!r}, which a spreadsheet would "
                "run as a formula. To keep it text there, pass --table-option style=spreadsheet "
                "(in Python, table_options)."
            )
        return symbols

    def _began_guarded(self) -> bool:
        """A folder keeps the style that it was begun in, which a byte order mark gives away."""
        there = (snapshot := files()).names(self.location) or ()
        for path in (self.address(name)[0] for name in (RUNS, DATA_LIST)):
            with suppress(OSError):
                if file_name(path) in there and snapshot.content(path).startswith(codecs.BOM_UTF8):
                    return True
        return False


def open_target(
    location: Location, table_options: Mapping[str, str], side: str = RESULTS
) -> Target:
    """The place of the driver that claims it, or else a folder. Nothing there is changed yet."""
    path = location_of(location)
    driver, hint = driver_of(path), database_hint(path)
    suffix = os.path.splitext(file_name(path))[1].lower()
    if not (driver or hint) and path and suffix not in (*_NOT_FOLDERS, *COMPRESSION_SUFFIXES):
        driver = _USUAL_DRIVER
    if driver and not (_kind(driver).file_per_table and files().is_plain_file(path)):
        return Target(driver, path, table_options, side, is_one_table=False)
    hint = hint or "Name a folder, an .xlsx file, or a URL like sqlite:///plan.db."
    raise TableError(f"{path or 'an empty name'} is no folder, workbook or URL", None, hint)


def open_table_source(location: Location, table_options: Mapping[str, str]) -> Target:
    """Where a single table is read from: a place with many, or else a file that is one."""
    path = location_of(location)
    if _has_own_tables(path):
        return open_target(path, table_options, INPUT)
    return Target(file_driver(path) or _USUAL_DRIVER, path, table_options, INPUT, is_one_table=True)


def holds_tables(path: str) -> bool:
    """Whether `-d` takes this for a target, and not for a single file."""
    if _has_own_tables(path) or os.path.isdir(path):
        return True
    names = files().names(path)  # a zip archive of one data file is that file
    return names is not None and not (len(names) == 1 and is_text_file(names[0]))


def _has_own_tables(path: str) -> bool:
    """Whether this is a database, a workbook or the like."""
    if _url_driver(path) or is_connection(path):
        return True
    driver = None if os.path.isdir(path) else _listing_driver(path)
    return driver is not None and not _kind(driver).file_per_table


def _url_driver(location: str) -> str | None:
    """The driver that claims this scheme, even if it is one of files. Others are databases'."""
    claims = {scheme_of(location), *["*"] * is_connection(location)}
    if claims == {""}:
        return None
    return claiming_driver(lambda kind: not claims.isdisjoint(kind.schemes), scheme_of(location))


def driver_of(location: str) -> str | None:
    """The driver that keeps tables at this URL, file or folder, and can list them."""
    if (driver := _url_driver(location)) or is_connection(location):
        return driver
    if _has_own_tables(location) or (names := files().names(location)) is None:
        driver = _listing_driver(location)
        return None if driver == _USUAL_DRIVER else driver  # plan.csv is no name for a folder
    names = sorted(names, key=lambda file: not file.endswith(_USUAL_SUFFIX))
    # A folder's own lists say whose it is. Without them its name does, unless it has CSV files.
    telling = [file for file in names if file.partition(".")[0] in (RUNS, DATA_LIST)]
    telling += [file for file in names[:1] if file.endswith(_USUAL_SUFFIX)]
    return next(filter(None, map(_listing_driver, [*telling, location])), _USUAL_DRIVER)


def file_driver(path: str) -> str | None:
    """The driver for which a file of this name is one table."""
    driver = _suffix_driver(path)
    return driver if driver and _kind(driver).file_per_table else None


def suffix_of(path: str, kind: TargetKind) -> str:
    fitting = (suffix for suffix in kind.suffixes if path.lower().endswith(suffix.lower()))
    return max(fitting, key=len, default="")


def refuse_unused_options(
    table_options: Mapping[str, str], results: Iterable[Location], inputs: Iterable[Location] = ()
) -> None:
    """Raise `TableError` for an option that the driver of none of these locations takes."""
    known: dict[str, list[str]] = {}
    names: list[str] = []
    for side, locations in ((INPUT, inputs), (RESULTS, results)):
        for driver in (driver_of(location_of(each)) or _USUAL_DRIVER for each in locations):
            known[driver] = [option.name for option in _options_of(driver)]
            names += [prefix + name for name in known[driver] for prefix in ("", side)]
    for name in table_options:
        if name.casefold() not in map(str.casefold, names) and not name.endswith(MAY_GO_UNUSED):
            hints = [f"The {driver} driver takes: {', '.join(known[driver])}." for driver in known]
            raise TableError(
                f"no table here takes the table option {name}",
                None,
                nearest_name_hint(name, names),
                *hints,
                "Table options serve the folders, workbooks and databases of -d, --to, "
                "--save-solution and --scenarios. A table statement has options of its own.",
            )


def _kind(driver: str) -> TargetKind:
    return target_kind_of(driver) or TargetKind()


def _suffix_driver(path: str) -> str | None:
    """Asking imports the drivers, so the usual names are settled without."""
    name = file_name(path if scheme_of(path) else os.path.normpath(path))
    if name.lower().endswith(_USUAL_SUFFIX):
        return _USUAL_DRIVER
    if "." not in name or is_text_file(name):
        return None
    return claiming_driver(lambda kind: bool(suffix_of(name, kind)), name)


def _listing_driver(path: str) -> str | None:
    driver = _suffix_driver(path)
    return driver if driver and offers(driver, "tables") else None


def _options_of(driver_name: str) -> list[Option]:
    """`bind` and `wide` are left out, as they serve one statement and not all of a target."""
    driver = load_driver(driver_name)
    options = [*driver.options, *core_options(driver, for_statement=False)]
    return [option for option in options if option.name not in ("bind", "wide")]


def guarded(symbol: Symbol) -> Symbol:
    return f"'{symbol}" if isinstance(symbol, str) and _NEEDS_GUARD.match(symbol) else symbol


def unguarded(cell: Symbol) -> Symbol:
    return cell[1:] if isinstance(cell, str) and _GUARDED.match(cell) else cell


def spelt(symbol: Symbol) -> str:
    if isinstance(symbol, str):
        return f"'{symbol}'" if _is_numeral(symbol.strip("'")) else symbol
    return str(int(symbol)) if symbol % 1 == 0 and abs(symbol) < _WHOLE_BELOW else repr(symbol)


def unspelt(cell: Symbol) -> Symbol:
    if not isinstance(cell, str) or not _is_numeral(cell.strip("'")):
        return cell
    if "'" not in cell:
        return float(cell)
    return cell[1:-1] if cell[0] == cell[-1] == "'" else cell


def _is_numeral(text: str) -> bool:
    if not text[-1:].isdigit():
        return False
    try:
        number = float(text)
    except ValueError:
        return False
    return math.isfinite(number) and spelt(number) == text
