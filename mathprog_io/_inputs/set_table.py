"""Reads a set from its table, in which parameters may stand beside the members."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mathprog_core.data.given import GivenSet
from mathprog_core.evaluation.inputs import indexed_set
from mathprog_core.store.arrays import Codes
from mathprog_core.store.symbols import Symbol
from mathprog_core.syntax.statements import Parameter
from mathprog_core.tables.columns import NO_VALUE
from mathprog_core.tables.fields import is_unnamed
from mathprog_core.tables.places import Places
from mathprog_core.tables.records import RecordFault, duplicate, repeats
from mathprog_io._inputs.headings import named_columns, squeezed, without_unit
from mathprog_io._inputs.object_tables import ObjectTable
from mathprog_io._model.objects import POSITION, VALUE, folded


class SetTable(ObjectTable):
    """A set's own table."""

    def members(self, parameters: Mapping[str, Parameter]) -> GivenSet:
        """A set, beside whose members there may be columns of these `parameters`."""
        declaration, headings = self.declaration, self.headings
        assert headings is not None
        order = [column for column in headings if folded(column) == POSITION][:1]
        if len(headings) == len(self._exported):
            order = []  # it is one of the keys
        self.keys = fields = self._set_columns([h for h in headings if h not in order], parameters)
        count = declaration.subscript_count
        # The rows of an indexed set share subscripts, and may lack components.
        keys, others = ([], fields) if count else (fields, [])
        if fields:
            # The amounts beside the members tell a row of units or totals from a member.
            beside = {} if count or self._rules.is_export else self.other_columns(parameters)
            amounts = [heading for heading, each in beside.items() if each.kind != "symbolic"]
            records = self._records(declaration, keys, [*others, *order], [*order, *amounts])
            self._telling = amounts if records.has_left_out_rows else []
            columns, places = [records.codes[field] for field in fields], records.places
        else:
            columns, places = [np.empty(0, np.int32)] * len(self._exported), Places(self.place)
        rows = np.arange(places.count)
        rows = records.numbers[order[0]].argsort(kind="stable") if order and fields else rows
        if len(fields) == 1 and len(rows) and not self._rules.is_export:
            self._warn_of_second_header(places, columns[0])
        if not count:
            return GivenSet([column[rows] for column in columns], places.only(rows))
        is_tuple = np.any([column != NO_VALUE for column in columns[count:]], axis=0)
        faults = []
        for place, (field, column) in enumerate(zip(fields, columns, strict=False)):
            for row in ((column == NO_VALUE) & (is_tuple | (place < count))).nonzero()[0].tolist():
                problem, key = f"key field {field} has no value", self._key(columns, row)
                faults.append(RecordFault("no key", field, key, places.locate(row), problem))
                rows = rows[rows != row] if self._rules.log else rows
        self._raise_or_log(declaration, faults, "")
        is_member = is_tuple & np.isin(np.arange(places.count), rows)
        for row, first in repeats(columns, is_member):
            is_member[row] = False
            fault = duplicate(self._key(columns, row), fields, places, row, first)
            self._raise_or_log(declaration, [fault], "")
        members = rows[is_member[rows]]
        given, tuples = ([column[some] for column in columns] for some in (rows, members))
        return indexed_set(given[:count], tuples[:count], tuples[count:], places.only(members).only)

    def _set_columns(self, headings: list[str], parameters: Collection[str]) -> list[str]:
        """Parameters may stand beside the members, which then come first if they are not named."""
        width = len(self._exported)
        spelt = set(map(squeezed, parameters))
        others = [heading for heading in headings if without_unit(heading) not in spelt]
        has_parameters = len(others) < len(headings)
        named = named_columns(self._expected.roles, headings)
        headed = [heading for heading in others if not is_unnamed(heading)]
        has_notes = len(headed) > width and not named
        if has_notes and width == len(fitting := [*filter(self._names_members, headed)]) == 1:
            headings = fitting
        elif len(named) < width <= len(others) < len(headings):
            headings = others[: others.index(headed[width])] if has_notes else others
        shape = self._shape(headings, has_parameters=has_parameters, has_notes=has_notes)
        fields = [headings[k] for _, k in sorted(shape.columns.items())] if shape else []
        self.unread = [h for h in self.headings or () if h not in fields] if fields else []
        return fields

    def _warn_of_second_header(self, places: Places, members: Codes) -> None:
        """With one column, a title above the header looks just like a header."""
        first = self._rules.symbols.value(int(members[0]))
        if isinstance(first, str) and first in (self.declaration.name, VALUE):
            self.table.tables.warn(
                f"{places.locate(0)}: {first} is taken for a member. "
                "If it is the header, remove the title above it."
            )

    def _key(self, columns: Sequence[Codes], row: int) -> tuple[Symbol | None, ...]:
        codes = [int(column[row]) for column in columns]
        return tuple(None if c == NO_VALUE else self._rules.symbols.value(c) for c in codes)
