"""Reads an object from its own table: finds the header and the shape, which is long or a grid."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache, partial
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, indexed_set
from mathprog_core.errors import TableError
from mathprog_core.store.arrays import Codes
from mathprog_core.store.symbols import Symbol, Symbols
from mathprog_core.syntax.statements import Parameter
from mathprog_core.tables.columns import NO_VALUE
from mathprog_core.tables.fields import is_unnamed
from mathprog_core.tables.records import RecordFault, Records, duplicates, log_record_faults
from mathprog_core.tables.screening import heading_symbol, names_a_total
from mathprog_core.tables.wide import Wide
from mathprog_io._inputs import shapes
from mathprog_io._inputs.headings import named_columns, named_objects, squeezed, without_unit
from mathprog_io._inputs.otoole import ConfigEntry
from mathprog_io._inputs.precedence import only_default
from mathprog_io._inputs.shapes import ExpectedColumns, Shape, is_numeral
from mathprog_io._model.objects import POSITION, VALUE, DataObject, folded, key_columns
from mathprog_io._targets.tables import Tables

_NO_COLUMN = "(none)"
_HEADER_ROWS = "header_rows"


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


def first_cells(tables: Tables, name: str, headings: Sequence[str], heading: str) -> list[Symbol]:
    """The values at the top of one column of a table, which help to tell its shape."""
    symbols, others = Symbols(), [other for other in headings if other != heading]
    fields = [heading, *others[:2]]  # the others help to find the header
    records = tables.read(name, [], fields, symbols, keeps_faults=True)
    codes = tables.symbols_in(records.codes[heading][: shapes.SAMPLED_ROWS], symbols)
    return list(symbols.decode(codes[codes != NO_VALUE]))


class ObjectTable:
    """An object's table. `headings` is None if the table is not there.

    Text in a table that `is_export` is meant as it stands, and in one of `otoole`'s is trimmed.
    After reading, `keys` are the key columns, and `unread` the columns that were passed over.
    """

    def __init__(
        self,
        table: FoundTable,
        expected: ExpectedColumns,
        is_export: bool,
        otoole: ConfigEntry | None,
    ) -> None:
        self.table, self.place, self._warn = table, table.place, table.tables.warn
        self._is_export, self._trims = is_export, otoole is not None
        self._padding = otoole.default_of(expected.declaration) if otoole else None
        self._wide: Wide | None = None
        self._options = {"numeric_text": "number", **table.tables.target.options} if otoole else {}
        self._has_parameters = self._has_notes = False  # beside a set's own columns
        self.keys: list[str] = []
        self.unread: list[str] = []
        self._telling: list[str] = []  # numeric columns that have shown some rows to be no records
        self.declaration, self._expected = expected.declaration, expected
        self._symbols, self._log = expected.intake.data.symbols, expected.intake.data.fault_log
        self._exported = key_columns(self.declaration)
        for place, (role, name) in enumerate(zip(expected.keys, self._exported, strict=True)):
            is_last_component = not expected.has_value and place == len(expected.keys) - 1
            names = [name, *role.names, *[VALUE] * is_last_component]
            expected.keys[place] = role._replace(names=list(dict.fromkeys(names)))
        self.headings = self._find_headings()
        self._sample = cache(partial(first_cells, table.tables, table.name, self.headings or []))

    def _find_headings(self) -> list[str] | None:
        tables, roles = self.table.tables, self._expected.roles
        usual = [*self._exported, *[VALUE] * (self._expected.has_value or tables.seeks_header)]
        found = tables.columns(self.table.name, usual)
        if found is None or not tables.seeks_header:
            return None if found is None else list(found)
        first, is_stranger = list(found), self._expected.is_stranger
        is_list = len(first) == len(roles) == 1 and self._expected.names_members(first[0])
        if is_list or len(named_columns(roles, first)) == len(roles):
            return first
        # The header is found by its names, which a row of members must not pass for.
        spellings = {n: {n, n.lower(), n.upper(), n.capitalize()} for n in self._expected.names}
        sought = [name for name, some in spellings.items() if all(map(is_stranger, some))]
        second = list(tables.columns(self.table.name, sought or [_NO_COLUMN]) or first)
        # Above a grid's headings there may be a label such as Year.
        is_label = len(second) < len(first) and sum(not is_unnamed(name) for name in second) == 1
        return first if is_label and len(roles) > 2 else second

    def column(self, parameter: Parameter, field: str) -> GivenParameter:
        """A parameter whose subscripts are in `keys`, and its values in `field`."""
        is_symbolic = parameter.kind == "symbolic"
        numeric = [field] * (not is_symbolic) + [h for h in self._telling if h != field]
        records = self._records(parameter, self.keys, [field], numeric)
        if not self.keys and len(records) > 1:
            place = records.places.locate(1)
            raise TableError(f"{place}: {parameter.name} takes one value, and so one row")
        return records.given_parameter(field, symbolic=is_symbolic)

    def other_columns(self, parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """The unread columns that have a parameter's name."""
        found = named_objects(self.unread, parameters, self.place)
        return {self.unread[column]: parameters[name] for column, name in found.items()}

    def _shape(self, headings: list[str]) -> Shape | None:
        """None for a table whose columns do not fit, but which has no rows either."""
        folded_headings = list(map(folded, headings))
        exported = [*self._exported, *[VALUE] * self._expected.has_value]
        if self._is_export and all(folded(name) in folded_headings for name in exported):
            return Shape(dict(enumerate(folded_headings.index(folded(n)) for n in exported)), [])
        named = [None if is_unnamed(heading) else heading for heading in headings]
        try:
            search = shapes.ShapeSearch(self._expected, named, lambda k: self._sample(headings[k]))
            shape = search.shape()
        except TableError as error:
            if isinstance(error, shapes.Misfit):
                if set(map(folded, self._expected.names)).isdisjoint(folded_headings):
                    self._refuse_data_as_header(headings, has_members=True)
                if self._expected.has_value and self._is_empty(headings):
                    return None
            message = f"{self.place} {error.message}"
            raise TableError(message, self.declaration.span, *error.hints) from None
        is_partly_named = 0 < len(shape.guessed) < len(shape.columns)
        if is_partly_named and self._expected.has_value and self._is_empty(headings):
            return None
        guessed = {self._expected.titles[k]: headings[shape.columns[k]] for k in shape.guessed}
        guessed = {title: name for title, name in guessed.items() if not is_unnamed(name)}
        if len(guessed) < len(shape.columns) or None in named:
            # pandas calls a Series without a name 0.
            guessed = {title: name for title, name in guessed.items() if name != "0"}
        has_members = bool(shape.grid) or not self._expected.is_numeric
        self._refuse_data_as_header(taken := list(guessed.values()), has_members=has_members)
        used = {*shape.columns.values(), *shape.grid}
        self.unread = [heading for k, heading in enumerate(headings) if k not in used]
        if taken and not self._is_only_reading(shape, taken):
            meaning = f"{', '.join(taken)} is taken to mean {', '.join(guessed)}"
            self._warn(f"{self.place}: the header's {meaning}")
        return shape

    def _is_only_reading(self, shape: Shape, guessed: list[str]) -> bool:
        """Whether one column was left for one role, and its heading means nothing else."""
        has_rivals = self._has_notes or not all(map(is_unnamed, self.unread))
        if len(shape.guessed) > 1 or has_rivals or self._expected.names_another_object(guessed[0]):
            return False
        # A lone heading may be the first member of a list that has no header.
        has_company = shape.grid or len(shape.columns) > 1 or self._has_parameters
        return bool(has_company) or self._expected.names_members(guessed[0])

    def _refuse_data_as_header(self, names: list[str], *, has_members: bool) -> None:
        """`names` would be taken for names of columns. Only numbers count, or members too."""
        expected = self._expected
        found = [f"the number {name}" for name in names if is_numeral(name)]
        if has_members and not found:
            found = [f"the member {name}" for name in names if not expected.is_stranger(name)]
        if found:
            raise TableError(
                f"{self.place} has {found[0]} where a column's name should be",
                self.declaration.span,
                f"It needs the header {', '.join(expected.titles)}, and below it a row for each "
                "member. In a grid, only the last columns have members for headings.",
            )

    def _is_empty(self, headings: list[str]) -> bool:
        return not any(map(self._sample, headings[-1:] + headings[:1]))

    def _records(
        self, declaration: DataObject, keys: list[str], fields: list[str], numeric: list[str]
    ) -> Records:
        """Those of `numeric` that are not among `fields` are only looked at, and have no faults."""
        default = self._padding if declaration is self.declaration else None
        spare = set(numeric).difference(fields)

        def members(key: str) -> Codes | None:
            return self._expected.members.get(keys.index(key))

        records = self.table.read(
            keys,
            fields,
            self._symbols,
            numeric=numeric,
            subject=declaration.name,
            is_ours=self._is_export,
            options=self._options,
            wide=self._wide,
            keeps_faults=bool(self._log or spare),
            trims=self._trims,
            members=members if self._expected.has_value and not self._is_export else None,
            padding=default if isinstance(default, float) else None,
        )
        faults = [fault for fault in records.faults if fault.field not in spare]
        self._raise_or_log(declaration, faults, fields[0] if fields else "")
        return records

    def _raise_or_log(self, declaration: DataObject, faults: list[RecordFault], field: str) -> None:
        log, name = self._log, declaration.name
        if log is None:
            for fault in faults:
                raise TableError(f"{fault.place}: {fault.problem}", None, fault.hint)
            return
        if declaration is not self.declaration:  # a column of a set's table: its keys are told
            for fault in (fault for fault in faults if fault.field != field):
                log.spoil(name, fault.key)
            faults = [fault for fault in faults if fault.field == field]
        if isinstance(declaration, Parameter):
            log_record_faults(log, faults, None, [(name, field)])
        else:
            log_record_faults(log, faults, name, [])


class ParameterTable(ObjectTable):
    """A parameter's own table."""

    def parameter(self) -> GivenParameter:
        parameter, headings = self.declaration, self.headings
        assert isinstance(parameter, Parameter)
        if headings and self._find_levels(headings):
            return self.column(parameter, VALUE)
        if headings is None or (shape := self._shape(headings)) is None:
            return only_default(parameter, self.place)
        if shape.across is not None:
            return self._grid(parameter, headings, shape)
        *self.keys, field = (headings[k] for _, k in sorted(shape.columns.items()))
        given = self.column(parameter, field)
        others = [column for column in headings if column != field]
        is_beside = others and (folded(field) != VALUE or is_numeral(others[0]))
        if not self.keys and is_beside and not self._sample(field):
            hint = f"If {others[0]} is the value, put it below {field}, and not beside it."
            raise TableError(f"{self.place} has a header and no value", parameter.span, hint)
        return given

    def _grid(self, parameter: Parameter, headings: list[str], shape: Shape) -> GivenParameter:
        assert shape.across is not None
        labels, expected = [headings[k] for k in shape.grid], self._expected
        totals = [label for label in labels if names_a_total(label) and expected.is_stranger(label)]
        if shape.across in expected.members and len(totals) < len(labels):
            labels = [label for label in labels if label not in totals]
            for label in totals:
                self._warn(f"{self.place}: column {label} looks like a total, and is left out.")
        found = expected.members_among(shape.across, labels)
        members = {
            label: heading_symbol(label) if member is None else member
            for label, member in zip(labels, found, strict=True)
        }
        # The fields that no column has need names that no column has.
        across, field = (
            name + "_" * (folded(name) in map(folded, headings))
            for name in (expected.titles[shape.across], VALUE)
        )
        self.keys = [
            headings[shape.columns[k]] if k != shape.across else across
            for k in range(len(expected.keys))
        ]
        strays = (label for label, member in zip(labels, found, strict=True) if member is None)
        doubtful = list(filter(expected.is_stranger, strays))
        self._wide = Wide(across, members, doubtful)
        return self.column(parameter, field)

    def _find_levels(self, headings: list[str]) -> bool:
        """Look for a grid with several subscripts across, as pandas writes levels of columns:

            NODES,north,north,south
            TECHS,pv,wind,pv
            T,,,
            1,5,7,2

        The option `header_rows` joins these into `NODES | TECHS | T`, `north | pv` and so on.
        `headings` are those of a header of one row. The file is read again only if they cannot be
        a plain table's: they leave too few columns for the keys, or name one subscript and no more.
        """
        tables, count = self.table.tables, len(self._expected.keys)
        if count < 3 or _HEADER_ROWS not in tables.target.known_options:
            return False
        left = list(takewhile(self._expected.is_stranger, headings[: count - 1]))
        named = list(named_columns(self._expected.roles, headings))
        if len(left) == count - 1 and (len(named) != 1 or named == [count]):
            return False
        for height in range(min(count, 9), 1, -1):
            joined = list(tables.columns(self.table.name, [], header_rows=str(height)) or ())
            if joined and self._take_levels(joined, height):
                self._options[_HEADER_ROWS] = str(height)
                return True
        return False

    def _take_levels(self, headings: list[str], height: int) -> bool:
        expected = self._expected
        parts = [[] if is_unnamed(heading) else heading.split(" | ") for heading in headings]
        depth = len(parts[-1])
        down = len(expected.keys) - depth  # columns of keys
        if depth < max(2, height - 1) or not 0 < down < len(parts):
            return False
        corner, labels = parts[:down], parts[down:]
        if set(map(len, labels)) != {depth}:
            return False
        # The corner may name the levels, and below them each column of keys.
        names = [some[-1] if len(some) in (1, depth + 1) else "" for some in corner]
        names += corner[-1][:depth] if len(corner[-1]) >= depth else [""] * depth
        if not all(map(expected.is_stranger, filter(None, names))):
            return False
        is_named = len(named_columns(expected.keys, names)) == sum(map(bool, names))
        keys, across = [], {}
        for place, column in enumerate(shapes.arranged(names, expected.keys)):
            keys.append(headings[column] if column < down else expected.titles[place])
            if column >= down:
                level = [some[column - down] for some in labels]
                found = expected.members_among(place, level)
                # Where a set is not known yet, only the names can show that these are no records.
                if set(found) == {None} and (place in expected.members or not is_named):
                    return False
                across[keys[-1]] = {
                    heading: heading_symbol(label) if member is None else member
                    for heading, label, member in zip(headings[down:], level, found, strict=True)
                }
        key, members = across.popitem()
        self.keys, self._wide = keys, Wide(key, members, levels=across)
        return True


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
        # The amounts beside the members tell a row of units or totals from a member.
        beside = {} if count or self._is_export else self.other_columns(parameters)
        amounts = [heading for heading, each in beside.items() if each.kind != "symbolic"]
        records = self._records(declaration, keys, [*others, *order], [*order, *amounts])
        self._telling = amounts if records.has_left_out_rows else []
        columns, places = [records.codes[field] for field in fields], records.places
        rows = np.arange(places.count)
        rows = records.numbers[order[0]].argsort(kind="stable") if order else rows
        # With one column, a title above the header looks just like a header.
        top = records.symbol(fields[0], 0) if len(fields) == 1 and len(rows) else None
        if top in (declaration.name, VALUE) and not self._is_export:
            self._warn(
                f"{places.locate(0)}: {top} is taken for a member. "
                "If it is the header, remove the title above it."
            )
        if not count:
            return GivenSet([column[rows] for column in columns], places.only(rows))
        is_tuple = np.any([column != NO_VALUE for column in columns[count:]], axis=0)
        for place, (field, column) in enumerate(zip(fields, columns, strict=False)):
            for row in ((column == NO_VALUE) & (is_tuple | (place < count))).nonzero()[0].tolist():
                problem, key = f"key field {field} has no value", records.at(fields, row)
                fault = RecordFault("no key", field, key, places.locate(row), problem)
                self._raise_or_log(declaration, [fault], "")
                rows = rows[rows != row]
        is_member = is_tuple & np.isin(np.arange(places.count), rows)
        for fault in duplicates(records, fields, is_member):
            self._raise_or_log(declaration, [fault], "")
        members = rows[is_member[rows]]
        given, tuples = ([column[some] for column in columns] for some in (rows, members))
        return indexed_set(given[:count], tuples[:count], tuples[count:], places.only(members).only)

    def _set_columns(self, headings: list[str], parameters: Collection[str]) -> list[str]:
        """Parameters may stand beside the members, which then come first if they are not named."""
        width = len(self._exported)
        spelt = set(map(squeezed, parameters))
        others = [heading for heading in headings if without_unit(heading) not in spelt]
        self._has_parameters = len(others) < len(headings)
        named = named_columns(self._expected.roles, headings)
        headed = [heading for heading in others if not is_unnamed(heading)]
        self._has_notes = has_notes = len(headed) > width and not named
        fitting = list(filter(self._expected.names_members, headed)) if has_notes else []
        if width == len(fitting) == 1:
            headings = fitting
        elif len(named) < width <= len(others) < len(headings):
            headings = others[: others.index(headed[width])] if has_notes else others
        shape = self._shape(headings)
        assert shape  # only a parameter's table may have none
        fields = [headings[k] for _, k in sorted(shape.columns.items())]
        self.unread = [h for h in self.headings or () if h not in fields]
        return fields
