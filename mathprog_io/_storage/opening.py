"""Decides what kind of target a location is, and which table options go to it."""

from collections.abc import Iterable, Mapping

from mathprog_core.errors import TableError, nearest_name_hint
from mathprog_core.tables.contract import Option
from mathprog_core.tables.options import checked_value, core_options
from mathprog_core.tables.registry import load_driver
from mathprog_io._locations import Location, is_connection, is_workbook, location_of
from mathprog_io._storage.database import DatabaseTarget
from mathprog_io._storage.folder import CsvFileTarget, FolderTarget
from mathprog_io._storage.target import Target
from mathprog_io._storage.workbook import WorkbookTarget


def open_target(location: Location, table_options: Mapping[str, str]) -> Target:
    """A database, a workbook, or else a folder. Nothing there is changed yet."""
    return _opened(location_of(location), table_options, FolderTarget)


def open_table_source(location: Location, table_options: Mapping[str, str]) -> Target:
    """Where a single table is read from: a database, a workbook, or else a CSV file."""
    return _opened(location_of(location), table_options, CsvFileTarget)


def refuse_unused_options(table_options: Mapping[str, str], locations: Iterable[Location]) -> None:
    """Raise `TableError` for an option that the driver of none of these locations takes."""
    kinds = [_kind(location_of(location), FolderTarget) for location in locations]
    drivers = dict.fromkeys(kind.driver_name for kind in kinds)
    known = {driver: [option.name for option in _options_of(driver)] for driver in drivers}
    names = [name for some in known.values() for name in some]
    for name in table_options:
        if name.casefold() not in map(str.casefold, names):
            hints = [f"The {driver} driver takes: {', '.join(known[driver])}." for driver in known]
            raise TableError(
                f"no table here takes the table option {name}",
                None,
                nearest_name_hint(name, names),
                *hints,
                "Table options serve the folders, workbooks and databases of -d, --to, "
                "--save-solution and --scenarios. A table statement has options of its own.",
            )


def _kind(location: str, otherwise: type[Target]) -> type[Target]:
    if is_connection(location):
        return DatabaseTarget
    return WorkbookTarget if is_workbook(location) else otherwise


def _opened(location: str, table_options: Mapping[str, str], otherwise: type[Target]) -> Target:
    kind = _kind(location, otherwise)
    given = {name.casefold(): value for name, value in table_options.items()}
    taken = {
        option.name: checked_value(option, given[option.name.casefold()])
        for option in (_options_of(kind.driver_name) if given else ())
        if option.name.casefold() in given
    }
    return kind(location, taken)


def _options_of(driver_name: str) -> list[Option]:
    """`bind` and `wide` are left out, as they serve one statement and not all of a target."""
    driver = load_driver(driver_name)
    options = [*driver.options, *core_options(driver)]
    return [option for option in options if option.name not in ("bind", "wide")]
