"""Reads one set or parameter from its table."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.data.log import FaultLog
from mathprog_core.errors import TableError
from mathprog_core.store.arrays import Codes, Rows
from mathprog_core.store.index import TupleIndex, stable_order
from mathprog_core.store.symbols import Symbol, Symbols, tuple_text
from mathprog_core.syntax.statements import Parameter
from mathprog_core.tables.columns import NO_VALUE
from mathprog_core.tables.fault_logging import log_record_faults
from mathprog_core.tables.faults import RecordFault
from mathprog_core.tables.fields import is_unnamed
from mathprog_core.tables.places import Places
from mathprog_core.tables.records import Records
from mathprog_core.tables.stray_rows import names_a_total
from mathprog_core.tables.text_keys import heading_symbol
from mathprog_core.tables.wide import Wide
from mathprog_io._importing.defaults import only_default
from mathprog_io._importing.finding import FoundTable
from mathprog_io._shapes.names import (
    named_columns,
    named_objects,
    singulars,
    squeezed,
    without_unit,
)
from mathprog_io._shapes.tables import (
    SAMPLED_ROWS,
    VALUE,
    Misfit,
    Outline,
    Shape,
    Wanted,
    is_numeral,
    shape_of,
)
from mathprog_io._storage import layout
from mathprog_io._storage.tables import Tables
from mathprog_io._storage.target import Target, folded

_NO_COLUMN = "(none)"


class _Picked(NamedTuple):
    """The origin of some of a table's records, in another order."""

    places: Places
    records: Rows

    def locate(self, record: int) -> str:
        return self.places.locate(int(self.records[record]) if record >= 0 else -1)


class Manner(NamedTuple):
    """How tables are read. Text in an export is meant as it stands, and in otoole's is trimmed.

    `declared` has the names of the model's sets and parameters.
    """

    symbols: Symbols
    declared: Collection[str]
    log: FaultLog | None = None
    is_export: bool = False
    is_otoole: bool = False


def speller(target: Target, *, trims: bool) -> Callable[[Symbol], Symbol] | None:
    """What gives the symbol for a cell, unless each cell is its own."""

    def symbol(cell: Symbol) -> Symbol:
        [found] = target.from_cells([cell])
        return found.strip() if trims and isinstance(found, str) else found

    return symbol if trims or not target.stores_symbols_as_they_are else None


def first_cells(tables: Tables, name: str, headings: Sequence[str], heading: str) -> list[Symbol]:
    """The values at the top of one column of a table, which help to tell its shape."""
    symbols, others = Symbols(), [other for other in headings if other != heading]
    records = tables.read(
        name, [], [heading, *others[:2]], symbols, faults=[]
    )  # more find the header
    codes = tables.symbols_in(records.codes[heading][:SAMPLED_ROWS], symbols)
    return list(symbols.decode(codes[codes != NO_VALUE]))


class ObjectTable:
    """An object's table. `headings` is None if the table is not there.

    After reading, `keys` are the key columns, and `unread` the columns that were passed over.
    """

    def __init__(
        self, table: FoundTable, declaration: layout.DataObject, wanted: Wanted, manner: Manner
    ) -> None:
        self.table, self.place = table, table.place
        self.keys: list[str] = []
        self.unread: list[str] = []
        self._declaration, self._wanted, self._manner = declaration, wanted, manner
        self._has_parameters = self._has_notes = False  # as columns beside a set's members
        self._telling: list[str] = []  # columns that have shown some rows to be no records
        self._exported = layout.key_columns(declaration)
        for place, (role, name) in enumerate(zip(wanted.keys, self._exported, strict=True)):
            is_last_component = not wanted.has_value and place == len(wanted.keys) - 1
            names = [name, *role.names, *[VALUE] * is_last_component]
            wanted.keys[place] = role._replace(names=list(dict.fromkeys(names)))
        names = [name for role in wanted.roles for name in (*role.names, role.set_name) if name]
        self._names = sorted({*names, *(one for r in wanted.keys for one in singulars(r.set_name))})
        self.headings = self._find_headings()
        self._sample = cache(partial(first_cells, table.tables, table.name, self.headings or []))

    def _find_headings(self) -> list[str] | None:
        tables, roles = self.table.tables, self._wanted.roles
        shape = tables.shape(self.table.name, [*self._exported, VALUE])
        if shape is None or tables.target.has_schema:
            return None if shape is None else list(shape)
        first, is_stranger = list(shape), self._wanted.is_stranger
        is_list = len(first) == len(roles) == 1 and self._names_members(first[0])
        if is_list or len(named_columns(roles, first)) == len(roles):
            return first
        # The header is found by its names, which a row of members must not pass for.
        spellings = {n: {n, n.lower(), n.upper(), n.capitalize()} for n in self._names}
        expected = [name for name, some in spellings.items() if all(map(is_stranger, some))]
        second = list(tables.shape(self.table.name, expected or [_NO_COLUMN]) or first)
        # Above a grid's headings there may be a label such as Year.
        is_label = len(second) < len(first) and sum(not is_unnamed(name) for name in second) == 1
        return first if is_label and len(roles) > 2 else second

    def parameter(self) -> GivenParameter:
        parameter, headings = self._declaration, self.headings
        assert isinstance(parameter, Parameter)
        assert headings is not None
        shape = self._shape(headings)
        if shape is None:
            return only_default(parameter, self.place)
        if shape.across is not None:
            return self._grid(parameter, headings, shape)
        *self.keys, field = (headings[k] for _, k in sorted(shape.columns.items()))
        given = self.column(parameter, field)
        others = [column for column in headings if column != field]
        is_beside = others and (folded(field) != VALUE or is_numeral(others[0]))
        if not self.keys and is_beside and not self._sample(field):
            raise TableError(
                f"{self.place} has a header and no value",
                parameter.span,
                f"If {others[0]} is the value, put it below {field}, and not beside it.",
            )
        return given

    def column(self, parameter: Parameter, field: str) -> GivenParameter:
        """A parameter whose subscripts are in `keys`, and its values in `field`."""
        is_symbolic = parameter.kind == "symbolic"
        numeric = [field] * (not is_symbolic) + [h for h in self._telling if h != field]
        records = self._records(parameter, self.keys, [field], numeric)
        if not self.keys and len(records) > 1:
            place = records.places.locate(1)
            raise TableError(f"{place}: {parameter.name} takes one value, and so one row")
        return records.given_parameter(field, symbolic=is_symbolic)

    def _grid(self, parameter: Parameter, headings: list[str], shape: Shape) -> GivenParameter:
        assert shape.across is not None
        labels, wanted = [headings[k] for k in shape.grid], self._wanted
        if wanted.is_known(shape.across):
            labels = self._without_totals(labels)
        found = wanted.members_among(shape.across, labels)
        members = {
            label: heading_symbol(label) if member is None else member
            for label, member in zip(labels, found, strict=True)
        }
        # The fields that no column has need names that no column has.
        across, field = (
            name + "_" * (folded(name) in map(folded, headings))
            for name in (wanted.titles[shape.across], VALUE)
        )
        keys = [
            headings[shape.columns[k]] if k != shape.across else across
            for k in range(len(wanted.keys))
        ]
        pairs = zip(labels, found, strict=True)
        doubtful = [
            label for label, member in pairs if member is None and wanted.is_stranger(label)
        ]
        is_symbolic = parameter.kind == "symbolic"
        wide = Wide(across, members, doubtful)
        records = self._records(parameter, keys, [field], [] if is_symbolic else [field], wide)
        return records.given_parameter(field, symbolic=is_symbolic)

    def _without_totals(self, labels: list[str]) -> list[str]:
        totals = [h for h in labels if names_a_total(h) and self._wanted.is_stranger(h)]
        if len(totals) == len(labels):
            return labels
        for heading in totals:
            self.table.tables.unit.warn(
                f"{self.place}: column {heading} looks like a total, and is left out."
            )
        return [label for label in labels if label not in totals]

    def members(self, parameters: Mapping[str, Parameter]) -> GivenSet:
        """A set, beside whose members there may be columns of these `parameters`."""
        declaration, headings = self._declaration, self.headings
        assert headings is not None
        order = [column for column in headings if folded(column) == layout.POSITION][:1]
        if len(headings) == len(self._exported):
            order = []  # it is one of the keys
        self.keys = fields = self._set_columns([h for h in headings if h not in order], parameters)
        count = declaration.subscript_count
        # The rows of an indexed set share subscripts, and may lack components.
        keys, others = ([], fields) if count else (fields, [])
        if fields:
            # The amounts beside the members tell a row of units or totals from a member.
            beside = {} if count or self._manner.is_export else self.other_columns(parameters)
            amounts = [heading for heading, each in beside.items() if each.kind != "symbolic"]
            records = self._records(declaration, keys, [*others, *order], [*order, *amounts])
            self._telling = amounts if records.has_left_out_rows else []
            columns, places = [records.codes[field] for field in fields], records.places
        else:
            columns, places = [np.empty(0, np.int32)] * len(self._exported), Places(self.place)
        rows = np.arange(places.count)
        rows = records.numbers[order[0]].argsort(kind="stable") if order and fields else rows
        if len(fields) == 1 and len(rows) and not self._manner.is_export:
            self._warn_of_second_header(places, columns[0])
        if not count:
            return GivenSet([column[rows] for column in columns], _Picked(places, rows))
        is_tuple = np.any([column != NO_VALUE for column in columns[count:]], axis=0)
        faults = []
        for place, (field, column) in enumerate(zip(fields, columns, strict=False)):
            for row in ((column == NO_VALUE) & (is_tuple | (place < count))).nonzero()[0].tolist():
                problem, key = f"key field {field} has no value", self._key(columns, row)
                faults.append(RecordFault("no key", field, key, places.locate(row), problem))
                rows = rows[rows != row] if self._manner.log else rows
        self._report(declaration, faults, "")
        members = self._without_repeats(declaration, fields, columns, places, rows[is_tuple[rows]])
        owners = firsts = rows
        if len(rows):
            index = TupleIndex([column[rows] for column in columns[:count]])
            firsts, ids = rows[index.first_rows[:-1]], np.zeros(places.count, np.int32)
            ids[rows] = index.ids
            members = members[stable_order(ids[members])]
            owners = ids[members]
        components = [column[members] for column in columns[count:]]
        subscripts = tuple(column[firsts] for column in columns[:count])
        return GivenSet(components, _Picked(places, members), subscripts, owners)

    def other_columns(self, parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """The unread columns that have a parameter's name."""
        found = named_objects(self.unread, parameters, self.place)
        return {self.unread[column]: parameters[name] for column, name in found.items()}

    def _set_columns(self, headings: list[str], parameters: Collection[str]) -> list[str]:
        """Parameters may stand beside the members, which then come first if they are not named."""
        width = len(self._exported)
        spelt = set(map(squeezed, parameters))
        others = [heading for heading in headings if without_unit(heading) not in spelt]
        self._has_parameters = len(others) < len(headings)
        named = named_columns(self._wanted.roles, headings)
        headed = [heading for heading in others if not is_unnamed(heading)]
        self._has_notes = len(headed) > width and not named
        if self._has_notes and width == len(fitting := [*filter(self._names_members, headed)]) == 1:
            headings = fitting
        elif len(named) < width <= len(others) < len(headings):
            headings = others[: others.index(headed[width])] if self._has_notes else others
        shape = self._shape(headings)
        fields = [headings[k] for _, k in sorted(shape.columns.items())] if shape else []
        self.unread = [h for h in self.headings or () if h not in fields] if fields else []
        return fields

    def _shape(self, headings: list[str]) -> Shape | None:
        """None for a table whose columns do not fit, but which has no rows either."""
        folded_headings = list(map(folded, headings))
        exported = [*self._exported, *[VALUE] * self._wanted.has_value]
        if self._manner.is_export and all(folded(name) in folded_headings for name in exported):
            return Shape(dict(enumerate(folded_headings.index(folded(n)) for n in exported)), [])
        outline = Outline(
            [None if is_unnamed(heading) else heading for heading in headings],
            lambda column: self._sample(headings[column]),
        )
        try:
            shape = shape_of(outline, self._wanted)
        except TableError as error:
            if isinstance(error, Misfit):
                if set(map(folded, self._names)).isdisjoint(folded_headings):
                    self._refuse_data_as_header(headings, has_members=True)
                if self._wanted.has_value and self._is_empty(headings):
                    return None
            message = f"{self.place} {error.message}"
            raise TableError(message, self._declaration.span, *error.hints) from None
        is_partly_named = 0 < len(shape.guessed) < len(shape.columns)
        if is_partly_named and self._wanted.has_value and self._is_empty(headings):
            return None
        guessed = {self._wanted.titles[k]: headings[shape.columns[k]] for k in shape.guessed}
        guessed = {title: name for title, name in guessed.items() if not is_unnamed(name)}
        if len(guessed) < len(shape.columns) or None in outline.headings:
            # pandas calls a Series without a name 0.
            guessed = {title: name for title, name in guessed.items() if name != "0"}
        has_members = bool(shape.grid) or not self._wanted.is_numeric
        self._refuse_data_as_header(list(guessed.values()), has_members=has_members)
        used = {*shape.columns.values(), *shape.grid}
        self.unread = [heading for k, heading in enumerate(headings) if k not in used]
        if guessed and not self._is_only_reading(shape, list(guessed.values())):
            self.table.tables.unit.warn(
                f"{self.place}: the header's {', '.join(guessed.values())} is taken to mean "
                f"{', '.join(guessed)}"
            )
        return shape

    def _is_only_reading(self, shape: Shape, guessed: list[str]) -> bool:
        """Whether one column was left for one role, and its heading means nothing else."""
        word, own = without_unit(guessed[0]), self._declaration.name
        others = (name for name in self._manner.declared if name != own)
        is_other = any(word in (squeezed(name), *singulars(name)) for name in others)
        has_rivals = self._has_notes or not all(map(is_unnamed, self.unread))
        if len(shape.guessed) > 1 or is_other or has_rivals:
            return False
        # A lone heading may be the first member of a list that has no header.
        has_company = shape.grid or len(shape.columns) > 1 or self._has_parameters
        return bool(has_company) or self._names_members(guessed[0])

    def _names_members(self, heading: str) -> bool:
        """As `name` and `Plant ID` do for PLANTS."""
        word, own = squeezed(heading), self._declaration.name
        stems = "|".join(map(re.escape, [squeezed(own), *singulars(own)]))
        return bool(word and re.fullmatch(f"(?:{stems})?(?:name|id|code|member)?s?", word))

    def _refuse_data_as_header(self, names: list[str], *, has_members: bool) -> None:
        """`names` would be taken for names of columns. Only numbers count, or members too."""
        wanted = self._wanted
        found = [f"the number {name}" for name in names if is_numeral(name)]
        if has_members and not found:
            found = [f"the member {name}" for name in names if not wanted.is_stranger(name)]
        if found:
            raise TableError(
                f"{self.place} has {found[0]} where a column's name should be",
                self._declaration.span,
                f"It needs the header {', '.join(wanted.titles)}, and below it a row for each "
                "member. In a grid, only the last columns have members for headings.",
            )

    def _is_empty(self, headings: list[str]) -> bool:
        return not any(map(self._sample, headings[-1:] + headings[:1]))

    def _warn_of_second_header(self, places: Places, members: Codes) -> None:
        """With one column, a title above the header looks just like a header."""
        first = self._manner.symbols.value(int(members[0]))
        if isinstance(first, str) and first in (self._declaration.name, VALUE):
            self.table.tables.unit.warn(
                f"{places.locate(0)}: {first} is taken for a member. "
                "If it is the header, remove the title above it."
            )

    def _records(
        self,
        declaration: layout.DataObject,
        keys: list[str],
        fields: list[str],
        numeric: list[str],
        wide: Wide | None = None,
    ) -> Records:
        """Those of `numeric` that are not among `fields` are only looked at, and have no faults."""
        tables, (symbols, _, log, is_export, is_otoole) = self.table.tables, self._manner
        faults: list[RecordFault] = []
        spare = set(numeric).difference(fields)

        def members(key: str) -> Codes | None:
            return self._wanted.members(keys.index(key))

        records = tables.read(
            self.table.name,
            keys,
            fields,
            symbols,
            numeric=numeric,
            is_ours=is_export,
            options={"numeric_text": "number", **tables.target.options} if is_otoole else None,
            wide=wide,
            faults=faults if log or spare else None,
            respell=speller(tables.target, trims=is_otoole),
            members=members if self._wanted.has_value and not is_export else None,
        )
        faults = [fault for fault in faults if fault.field not in spare]
        self._report(declaration, faults, fields[0] if fields else "")
        return records

    def _without_repeats(
        self,
        declaration: layout.DataObject,
        fields: list[str],
        columns: Sequence[Codes],
        places: Places,
        rows: Rows,
    ) -> Rows:
        """Those of `rows` that are the first with their key. Any other is a fault."""
        if not fields or len(rows) < 2:
            return rows
        index = TupleIndex([column[rows] for column in columns])
        firsts = rows[index.first_rows[index.ids]]
        for row, first in zip(rows[firsts != rows], firsts[firsts != rows], strict=True):
            key = self._key(columns, row)
            problem = (
                f"duplicate key {tuple_text([each for each in key if each is not None])} in "
                f"[{', '.join(fields)}], first seen at {places.within(first)}"
            )
            fault = RecordFault("duplicate", None, key, places.locate(row), problem)
            self._report(declaration, [fault], "")
        return rows.compress(firsts == rows)

    def _key(self, columns: Sequence[Codes], row: int) -> tuple[Symbol | None, ...]:
        codes = [int(column[row]) for column in columns]
        return tuple(None if c == NO_VALUE else self._manner.symbols.value(c) for c in codes)

    def _report(
        self, declaration: layout.DataObject, faults: list[RecordFault], field: str
    ) -> None:
        log, name = self._manner.log, declaration.name
        if log is None:
            for fault in faults:
                raise TableError(f"{fault.place}: {fault.problem}", None, fault.hint)
            return
        if declaration is not self._declaration:  # a column of a set's table: its keys are told
            for fault in (fault for fault in faults if fault.field != field):
                log.spoil(name, fault.key)
            faults = [fault for fault in faults if fault.field == field]
        if isinstance(declaration, Parameter):
            log_record_faults(log, faults, None, [(name, field)])
        else:
            log_record_faults(log, faults, name, [])
