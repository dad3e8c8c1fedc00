"""Gives a model the data of all the folders, workbooks and databases that `-d` names.

An object's own table comes first. Three more places only fill an object that has no data from
anywhere else: a column of its set's table, a table of names and values, and a folder's
files of other formats, such as Parquet.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial

from mathprog_core.data.given import GivenParameter
from mathprog_core.data.log import logged
from mathprog_core.errors import TableError, nearest_name_hint
from mathprog_core.storage.addresses import file_name, within
from mathprog_core.storage.snapshot import files
from mathprog_core.store.symbols import Symbol, Symbols, plain_text
from mathprog_core.syntax.statements import CheckedModel, Parameter
from mathprog_core.tables.columns import has_value, number
from mathprog_core.tables.fields import is_unnamed
from mathprog_core.tables.places import Places
from mathprog_core.tables.records import Records
from mathprog_io._inputs.headings import Role, named_columns, named_objects, squeezed
from mathprog_io._inputs.object_tables import FoundTable, ObjectTable, ParameterTable, SetTable
from mathprog_io._inputs.otoole import Config, apply_config, suggest_config
from mathprog_io._inputs.precedence import add_given, is_only_default
from mathprog_io._inputs.shapes import ExpectedColumns, Intake
from mathprog_io._model.objects import DataObject, data_objects, folded, is_over
from mathprog_io._model.table_statements import mentioned_names
from mathprog_io._request.listener import Listener
from mathprog_io._request.locations import INPUT
from mathprog_io._targets.catalogue import data_tables, exported_objects, listed_tables
from mathprog_io._targets.tables import Row, Tables
from mathprog_io._targets.target import (
    DATA_LIST,
    OWN_TABLES,
    SOLUTION_LIST,
    Target,
    file_driver,
    suffix_of,
)

_MOST_NAMED = 20
_HIDDEN = (".", "~$")
_UNREAD_SUFFIXES = (".ods", ".tsv", ".txt", ".xls", ".xlsx")
_MOST_SETTINGS = 10_000  # a longer table holds something else
_SETTING = Role(["name", "parameter", "param", "setting", "scalar", "key"])
# Unrelated tables may be of any size, so among them only these are looked into.
_SETTINGS_TABLES = ("settings", "parameters", "params", "scalars", "constants", "config")


class TableFinder:
    """The tables of one target, and what has become of each.

    `listed` has the rows of an export's list, and `own` each object's table or tables.
    """

    def __init__(self, tables: Tables, model: CheckedModel, config: Config) -> None:
        self.tables = tables
        self.listed = exported_objects(tables)
        self.usual_names = data_tables(tables, model, self.listed)
        self._model = model
        self.passed_over: list[str] = []  # columns and rows that look like data
        self.read: set[str] = set()  # the places of tables
        self._unreadable: list[tuple[str, str]] = []
        ours = [*OWN_TABLES, *listed_tables(tables, SOLUTION_LIST)]
        ours += [row["table_name"] for row in self.listed.values() if row["table_name"]]
        self._ours = set(map(folded, ours))
        self.all = [each for each in self._found() if folded(each.name) not in self._ours]
        self._folded_names = {folded(table.name) for table in self.all}
        matched = self._matched(config)
        self.own = {
            name: [table for table in self.all if table.name == table_name]
            for name, table_name in matched.items()
        }
        self.spare = [table for table in self.all if table.name not in matched.values()]

    def _found(self) -> Iterator[FoundTable]:
        tables, target = self.tables, self.tables.target
        own = target.kind.suffixes[0].lower() if target.is_folder else ""
        for name in dict.fromkeys(tables.names()):
            if not name.startswith(_HIDDEN) and file_name(tables.place(name)).lower().endswith(own):
                yield FoundTable(tables, name)
        for file in files().names(target.location) or () if target.is_folder else ():
            path = within(target.location, file)
            if file.startswith(_HIDDEN) or file.lower().endswith(own):
                continue
            if driver := file_driver(file):
                other = Target(driver, path, target.options, INPUT, is_one_table=True)
                name = file[: -len(suffix_of(file, other.kind))]
                yield FoundTable(Tables(other, tables.exchange), name, True)
            elif file.lower().endswith(_UNREAD_SUFFIXES):
                self._unreadable.append((os.path.splitext(file)[0], path))

    def _matched(self, config: Config) -> dict[str, str]:
        """The name of each object's table. An exact name wins, and no table serves two objects."""
        objects = [each.name for each in data_objects(self._model)]
        objects = [name for name in objects if name not in self.listed]
        free = dict.fromkeys(table.name for table in self.all)
        usual = {name: self.usual_names[name] for name in objects}
        short = {n: c.short_name for n, c in config.items() if c.short_name and n in usual}
        # Beside `set C`, `param c` has the table c_2, and then a database's c is the set's.
        renamed = {n for n in objects if folded(usual[n]) != folded(n)}
        has_own = {n for n in renamed if folded(usual[n]) in map(folded, free)}
        is_alone = [n for n in has_own if [*map(folded, free)].count(folded(n)) < 2]
        exact = {name: name for name in objects if name not in is_alone}
        found: dict[str, str] = {}
        for spelt, candidates in (
            *((str, exact), (str, short), (str, usual)),
            *((folded, short), (folded, usual), (folded, exact), (squeezed, exact)),
        ):
            for name in (name for name in candidates if name not in found):
                fitting = [table for table in free if spelt(table) == spelt(candidates[name])]
                rivals = [n for n in candidates if spelt(candidates[n]) == spelt(candidates[name])]
                if len(fitting) > 1:
                    places = [each.place for each in self.all if each.name in fitting]
                    hint = f"Name the one that is meant exactly {candidates[name]}."
                    raise TableError(f"{' and '.join(places)} may each be {name}", None, hint)
                if fitting and (spelt is not squeezed or len(rivals) == 1):
                    found[name] = fitting[0]
                    del free[fitting[0]]
        return found

    def table_of(self, name: str) -> FoundTable | None:
        """An object's table where it is no fallback. It may be listed, and yet not be there."""
        is_unlisted = self.tables.target.kind.is_shared and name not in self.own
        usual = self.usual_names[name]
        if name in self.listed or (is_unlisted and folded(usual) not in self._folded_names):
            return FoundTable(self.tables, usual)
        return next((table for table in self.own.get(name, ()) if not table.is_fallback), None)

    def warn_of_unread(self, without_data: Sequence[str]) -> None:
        """An object without a table takes its default, so a near miss would go unnoticed."""
        unread = self._unread_tables(without_data)
        for name, path in self._unreadable:
            if folded(name) in map(folded, without_data):
                unread[path] = (
                    "a folder's tables are .csv, .csv.gz, .json, .parquet and .dbf files."
                )
        unread |= dict.fromkeys(self.passed_over, "")
        if len(unread) == 1:
            [(place, reason)] = unread.items()
            self.tables.warn(f"{place} is not read" + (f", as {reason}" if reason else "."))
        elif unread:
            lines = [f"{place}: {why}" if why else place for place, why in unread.items()]
            lines.sort(key=lambda line: line.endswith("no object has that table."))
            if len(lines) > _MOST_NAMED:
                lines[_MOST_NAMED:] = [f"and {len(lines) - _MOST_NAMED} more"]
            self.tables.warn("\n  ".join(["these are not read:", *lines]))

    def _unread_tables(self, without_data: Sequence[str]) -> dict[str, str]:
        owners = {table.place: name for name, some in self.own.items() for table in some}
        mentioned, declared = set(mentioned_names(self._model)), self._model.declarations
        unread = {}
        for table in self.all:
            names = {folded(table.name), folded(file_name(table.place))}
            if table.place in self.read or names & {*mentioned, "scenarios"}:
                continue
            hint = "" if table.name in declared else nearest_name_hint(table.name, without_data)
            may_be_cut = hint and len(table.name) > 25
            if may_be_cut and not any(len(name) <= 31 and name in hint for name in declared):
                hint += " If it is a short name of otoole's, give otoole's config with -d too."
            if table.place in owners:
                unread[table.place] = f"{owners[table.place]} has data from elsewhere."
            elif (hint or not self.tables.target.kind.is_shared) and not _is_blank(table):
                unread[table.place] = f"no object has that table. {hint}".strip()
        return unread


def _is_blank(table: FoundTable) -> bool:
    with suppress(TableError):
        return not table.is_fallback and table.tables.columns(table.name, ()) is None
    return False


class TargetImport:
    """Adds the data of these targets, and that of otoole's config, to an intake when it is `run`.

    Mappings will replace its pending objects. The data `below` a scenario's has the config's
    defaults already, and may tell the members of a grid's sets.
    """

    def __init__(
        self, intake: Intake, targets: Sequence[Tables], config: Config, listener: Listener
    ) -> None:
        self._intake, self._config, self._listener = intake, config, listener
        self._data, self._overridden, model = intake.data, intake.pending, intake.model
        self._finders = [TableFinder(tables, model, config) for tables in targets]
        self._objects = sorted(data_objects(model), key=lambda each: each.span.position)
        self._names = [each.name for each in self._objects]
        self._parameters = {p.name: p for p in self._objects if isinstance(p, Parameter)}
        self._filled: dict[str, str] = {}  # the place that has filled each object
        # These have data, or will have, so that no fallback serves them.
        self._served = {n for n, given in self._data.given.items() if not is_only_default(given)}
        self._served |= model.filled_by_tables | {*intake.pending}
        self._served |= {each.name for each in self._objects if each.assigned}
        for finder in self._finders:
            self._served |= finder.listed.keys()
            self._served |= {n for n, some in finder.own.items() if not some[0].is_fallback}

    def run(self) -> None:
        for finder in self._finders:
            target = finder.tables.target
            if not (self._config or self._intake.below or finder.listed or target.is_claimed_url):
                suggest_config(target.location, self._listener.warn)
            self._read_settings(finder)
        # In the model's order, so that the sets of a grid are known when it is read.
        for declaration in self._objects:
            for finder in self._finders:
                with logged(self._data.fault_log, declaration.name):
                    self._read_object(declaration, finder)
        given = self._data.given
        without_data = [n for n in self._names if n not in given or is_only_default(given[n])]
        for finder in self._finders:
            self._conclude(finder, without_data)
        if self._intake.below is None:
            apply_config(self._config, self._intake)

    def _conclude(self, finder: TableFinder, without_data: list[str]) -> None:
        place, names = finder.tables.target.place, self._names
        has_defaults = any(row["default_value"] is not None for row in finder.listed.values())
        if names and not (finder.read or finder.own or has_defaults):
            examples = ", ".join(finder.usual_names[name] for name in names[:5])
            model = self._intake.model.source.name
            message = f"{place} has no table for any set or parameter of {model}"
            raise TableError(message, None, f"Tables are named after them, as in {examples}.")
        if unused := [n for n, row in finder.listed.items() if n not in names and row["has_data"]]:
            finder.tables.warn(
                f"{place} has data that this model does not take: {', '.join(unused)}"
            )
        finder.warn_of_unread(without_data)

    def _read_object(self, declaration: DataObject, finder: TableFinder) -> None:
        name, entry = declaration.name, finder.listed.get(declaration.name, {})
        found = finder.table_of(name)
        if found:
            self._read_table(declaration, finder, found, entry)
        for table in finder.own.get(name, ()):
            if table.is_fallback and name in self._overridden:
                finder.read.add(table.place)
            elif table.is_fallback and self._may_fill(name, table.place):
                self._read_table(declaration, finder, table, {})
                self._tell([name], table.place)

    def _read_table(
        self, declaration: DataObject, finder: TableFinder, found: FoundTable, entry: Row
    ) -> None:
        data, name = self._data, declaration.name
        is_export = entry.get("format_version") is not None
        otoole = None if is_export else self._config.get(name)
        if not entry and not found.tables.target.kind.is_shared:
            finder.read.add(found.place)
        try:
            kind = ParameterTable if isinstance(declaration, Parameter) else SetTable
            table = kind(found, ExpectedColumns(declaration, self._intake), is_export, otoole)
        except TableError as error:
            # otoole takes a file with nothing in it for an empty table.
            if otoole and error.message.endswith("it has no header line"):
                return
            raise
        if is_there := table.headings is not None:
            finder.read.add(found.place)
        elif entry.get("has_data"):
            hint = f"If {name} is to have no data, delete its row in {DATA_LIST} too."
            raise TableError(f"{table.place} is missing", None, hint)
        default = _listed_default(declaration, entry, finder.tables)
        if isinstance(table, ParameterTable):
            given = table.parameter()
            if otoole:
                otoole.warn_of_fractions(given, finder.tables.warn)
            is_meant = is_there and entry.get("has_data") != 0 and not declaration.assigned
            if len(given.values) or default is not None or is_meant:
                add_given(data, name, given._replace(default=default), finder.tables.target.place)
        elif is_there:
            members = table.members(self._parameters)
            is_blank = not len((members.subscripts or members.components)[0])
            if not (is_blank and entry.get("has_data") == 0):
                add_given(data, name, members, finder.tables.target.place)
        self._read_other_columns(table, finder, may_fill=not is_export)

    def _read_other_columns(self, table: ObjectTable, finder: TableFinder, may_fill: bool) -> None:
        declaration = table.declaration
        filled, columns = [], table.other_columns(self._parameters)
        for heading, parameter in columns.items():
            place = f"column {heading} of {table.place}"
            if parameter.name in self._overridden:
                continue
            with logged(self._data.fault_log, parameter.name):
                fits = may_fill and is_over(parameter, declaration)
                if fits and self._may_fill(parameter.name, place):
                    add_given(self._data, parameter.name, table.column(parameter, heading), place)
                    self._data.fallbacks.add(parameter.name)
                    filled.append(parameter.name)
                elif parameter is not declaration:
                    finder.passed_over.append(place)
        # A heading such as `cost_eur` or `cost (low)` is not the name, but may be meant for it.
        lacking = [n for n in self._parameters if n not in self._served and n not in self._filled]
        for name in (name for name in lacking if is_over(self._parameters[name], declaration)):
            for heading in filter(re.compile(rf"{name}[\W_]+\w", re.I).match, table.unread):
                if heading not in columns:
                    finder.passed_over.append(f"column {heading} of {table.place}")
        self._tell(filled, f"the table of {declaration.name}, {table.place}")

    def _read_settings(self, finder: TableFinder) -> None:
        scalars = {name: p for name, p in self._parameters.items() if not p.domain}
        for found in finder.spare if scalars else ():
            table, filled = _SettingsTable(found, scalars, self._data.symbols), []
            if table.rows:
                finder.read.add(found.place)
            for row, (title, parameter) in enumerate(table.rows):
                name = parameter.name if parameter else ""
                if name in self._overridden:
                    continue
                with logged(self._data.fault_log, name):
                    if not parameter or not self._may_fill(name, found.place):
                        finder.passed_over.append(f"{title} ({table.place(row)})")
                    elif given := table.value(row, parameter):
                        add_given(self._data, name, given, found.place)
                        filled.append(name)
            self._tell(filled, found.place)

    def _tell(self, filled: list[str], source: str) -> None:
        """Say what a fallback has filled. Validation lists every object's source anyway."""
        if filled and self._data.fault_log is None:
            verb = "are" if len(filled) > 1 else "is"
            self._listener.note(f"{', '.join(filled)} {verb} read from {source}.")

    def _may_fill(self, name: str, place: str) -> bool:
        """Whether a fallback at this place is to give the object its data."""
        if name in self._served:
            return False
        if (other := self._filled.setdefault(name, place)) != place:
            hint = f"Remove one of the two, or give {name} a table of its own."
            raise TableError(f"{name} has data in {other} and in {place}", None, hint)
        return True


class _SettingsTable:
    """A table that no object has as its own, if it has a column of names and one of values.

    `rows` has the name in each row, with the scalar that it stands for. If none does, it is empty.
    """

    def __init__(
        self, table: FoundTable, scalars: Mapping[str, Parameter], symbols: Symbols
    ) -> None:
        self.table = table
        self.rows: list[tuple[str, Parameter | None]] = []
        self._symbols, self._records = symbols, cache(self._read)
        if table.tables.target.kind.is_shared and folded(table.name) not in _SETTINGS_TABLES:
            return
        names = []
        with suppress(TableError):  # it may be no table at all, and is then listed as unread
            names = self._names()
        if found := named_objects(names, scalars, table.place):
            self.rows = [(name, scalars.get(found.get(k, ""))) for k, name in enumerate(names)]

    def _names(self) -> list[str]:
        headings = list(self.table.tables.columns(self.table.name, ["name", "value"]) or ())
        named = named_columns([_SETTING, Role(["value"])], headings)
        if len(headings) == 2 and (0 in named or is_unnamed(headings[0])):
            named.setdefault(1, 1 - named.get(0, 0))
        if named.get(1):
            named.setdefault(0, named[1] - 1)
        if len(named) < 2:
            return []
        self._key, self._field = headings[named[0]], headings[named[1]]
        keys = self._symbols.decode(self._records(False).codes[self._key])
        return [plain_text(key).strip() for key in keys] if len(keys) <= _MOST_SETTINGS else []

    def _read(self, numeric: bool) -> Records:
        """Any row may be for another model, so a fault counts only when its value is asked for."""
        fields, name = [self._field], self.table.name
        read = partial(self.table.read, [self._key], fields, self._symbols, subject=name)
        return read(numeric=fields * numeric, keeps_faults=True)

    def place(self, row: int) -> str:
        return self._records(False).places.locate(row)

    def value(self, row: int, parameter: Parameter) -> GivenParameter | None:
        """None if the cell is blank."""
        is_symbolic, field = parameter.kind == "symbolic", self._field
        records = self._records(not is_symbolic)
        values = (records.codes if is_symbolic else records.numbers)[field][row : row + 1]
        is_blank = not has_value(values)[0]
        key = records.at([self._key], row)
        for fault in (fault for fault in records.faults if fault.key == key):
            # Each row stands alone here, so a percentage may stand beside plain numbers.
            if fault.kind == "duplicate" or is_blank:
                raise TableError(f"{fault.place}: {fault.problem}", parameter.span, fault.hint)
        origin = Places(self.place(row)).add(1, lambda record: f"column {field}")
        return None if is_blank else GivenParameter([], values, origin)


def _listed_default(declaration: DataObject, entry: Row, tables: Tables) -> Symbol | None:
    """The default in an object's row of an export's list."""
    default: Symbol | None = entry.get("default_value")
    if default is None:
        return None
    try:
        if not isinstance(declaration, Parameter):
            raise ValueError("is for a set, which takes none here")
        if declaration.default:
            raise ValueError("stands beside the model's own; keep one of the two")
        value = default if declaration.kind == "symbolic" else number(default)
    except ValueError as problem:
        message = f"the default {default!r} of {declaration.name} {problem}"
        raise TableError(f"{tables.place(DATA_LIST)}: {message}", declaration.span) from None
    return value if value == value else None
