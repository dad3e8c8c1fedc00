"""Reads scalar parameters from a table of names and values, such as a sheet of settings."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from mathprog_core.data.given import GivenParameter
from mathprog_core.errors import TableError
from mathprog_core.store.symbols import Symbols, plain_text
from mathprog_core.syntax.statements import Parameter
from mathprog_core.tables.columns import NO_VALUE
from mathprog_core.tables.fields import is_unnamed
from mathprog_core.tables.places import Places
from mathprog_core.tables.records import RecordFault, Records
from mathprog_io._inputs.finding import FoundTable
from mathprog_io._inputs.headings import Role, named_columns, named_objects
from mathprog_io._inputs.object_tables import speller
from mathprog_io._model.objects import folded

_MOST_ROWS = 10_000  # a longer table holds something else
_ROLES = (Role(["name", "parameter", "param", "setting", "scalar", "key"]), Role(["value"]))
# Unrelated tables may be of any size, so among them only these are looked into.
_USUAL_TABLES = ("settings", "parameters", "params", "scalars", "constants", "config")


class SettingsTable:
    """A table that no object has as its own, if it has a column of names and one of values.

    `rows` has the name in each row, with the scalar that it stands for. If none does, it is empty.
    """

    def __init__(
        self, table: FoundTable, scalars: Mapping[str, Parameter], symbols: Symbols
    ) -> None:
        self.table = table
        self.rows: list[tuple[str, Parameter | None]] = []
        self._symbols = symbols
        if table.tables.target.kind.is_shared and folded(table.name) not in _USUAL_TABLES:
            return
        names = []
        with suppress(TableError):  # it may be no table at all, and is then listed as unread
            names = self._names()
        if found := named_objects(names, scalars, table.place):
            self.rows = [(name, scalars.get(found.get(k, ""))) for k, name in enumerate(names)]

    def _names(self) -> list[str]:
        headings = list(self.table.tables.columns(self.table.name, ["name", "value"]) or ())
        named = named_columns(_ROLES, headings)
        if len(headings) == 2 and (0 in named or is_unnamed(headings[0])):
            named.setdefault(1, 1 - named.get(0, 0))
        if named.get(1):
            named.setdefault(0, named[1] - 1)
        if len(named) < 2:
            return []
        self._key, self._field = headings[named[0]], headings[named[1]]
        self._texts = self._read(numeric=False)
        keys = self._symbols.decode(self._texts[0].codes[self._key])
        return [plain_text(key).strip() for key in keys] if len(keys) <= _MOST_ROWS else []

    def _read(self, *, numeric: bool) -> tuple[Records, list[RecordFault]]:
        """Any row may be for another model, so a fault counts only when its value is asked for."""
        faults: list[RecordFault] = []
        records = self.table.tables.read(
            self.table.name,
            [self._key],
            [self._field],
            self._symbols,
            numeric=[self._field] * numeric,
            subject=self.table.name,
            faults=faults,
            respell=speller(self.table.tables.target, trims=False),
        )
        return records, faults

    @cached_property
    def _numbers(self) -> tuple[Records, list[RecordFault]]:
        return self._read(numeric=True)

    def place(self, row: int) -> str:
        return self._texts[0].places.locate(row)

    def value(self, row: int, parameter: Parameter) -> GivenParameter | None:
        """None if the cell is blank."""
        is_symbolic, field = parameter.kind == "symbolic", self._field
        records, faults = self._texts if is_symbolic else self._numbers
        values = (records.codes if is_symbolic else records.numbers)[field][row : row + 1]
        has_value = values[0] != NO_VALUE if is_symbolic else not np.isnan(values[0])
        key = self._symbols.value(int(records.codes[self._key][row]))
        for fault in (fault for fault in faults if fault.key == (key,)):
            # Each row stands alone here, so a percentage may stand beside plain numbers.
            if fault.kind == "duplicate" or not has_value:
                raise TableError(f"{fault.place}: {fault.problem}", parameter.span, fault.hint)
        origin = Places(self.place(row))
        origin.add(1, lambda record: f"column {field}")
        return GivenParameter([], values, origin) if has_value else None
