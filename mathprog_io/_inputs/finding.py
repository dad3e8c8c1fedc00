"""Finds each object's table among those of a target, and tells of the tables that nothing read."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from mathprog_core.errors import TableError, nearest_name_hint
from mathprog_core.storage.addresses import file_name, within
from mathprog_core.storage.snapshot import files
from mathprog_core.store.symbols import Symbol
from mathprog_core.syntax.statements import CheckedModel
from mathprog_core.tables.records import Records
from mathprog_io._inputs.headings import squeezed
from mathprog_io._inputs.otoole import Config
from mathprog_io._model.objects import data_objects, folded
from mathprog_io._model.table_statements import mentioned_names
from mathprog_io._targets.catalogue import data_tables, exported_objects, listed_tables
from mathprog_io._targets.tables import Tables
from mathprog_io._targets.target import OWN_TABLES, SOLUTION_LIST, Target, file_driver, suffix_of

_MOST_NAMED = 20
_HIDDEN = (".", "~$")
_UNREAD_SUFFIXES = (".ods", ".tsv", ".txt", ".xls", ".xlsx")


class FoundTable(NamedTuple):
    """A table that is there. One that `is_fallback` serves only an object with no other data."""

    tables: Tables
    name: str
    is_fallback: bool = False

    @property
    def place(self) -> str:
        return self.tables.place(self.name)

    def read(self, *what: Any, trims: bool = False, **how: Any) -> Records:
        """As `Tables.read`, with the symbol that each cell stands for."""
        target = self.tables.target

        def symbol(cell: Symbol) -> Symbol:
            found = target.from_cell(cell) if target.respells else cell
            return found.strip() if trims and isinstance(found, str) else found

        respell = symbol if trims or target.respells else None
        return self.tables.read(self.name, *what, respell=respell, **how)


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
                other = Target(driver, path, target.options, is_one_table=True)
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
        mentioned, unread = set(mentioned_names(self._model)), {}
        for table in self.all:
            names = {folded(table.name), folded(file_name(table.place))}
            if table.place in self.read or names & {*mentioned, "scenarios"}:
                continue
            hint = _near_hint(table.name, without_data, self._model.declarations)
            if table.place in owners:
                unread[table.place] = f"{owners[table.place]} has data from elsewhere."
            elif (hint or not self.tables.target.kind.is_shared) and not _is_blank(table):
                unread[table.place] = f"no object has that table. {hint}".strip()
        return unread


def _near_hint(name: str, without_data: Sequence[str], declared: Mapping[str, object]) -> str:
    hint = "" if name in declared else nearest_name_hint(name, without_data)
    if hint and len(name) > 25 and not any(len(each) <= 31 and each in hint for each in declared):
        return f"{hint} If it is a short name of otoole's, give otoole's config with -d too."
    return hint


def _is_blank(table: FoundTable) -> bool:
    with suppress(TableError):
        return not table.is_fallback and table.tables.columns(table.name, ()) is None
    return False
