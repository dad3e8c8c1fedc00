"""`-d TARGET`: takes sets and parameters from tables that an export or a person has made."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, ModelData
from mathprog_core.data.tokens import NUMBER
from mathprog_core.errors import TableError, nearest_name_hint
from mathprog_core.store.arrays import Codes, Rows
from mathprog_core.store.index import TupleIndex, stable_order
from mathprog_core.store.symbols import Symbol, Symbols, tuple_text
from mathprog_core.syntax.statements import Model, Parameter, SetDeclaration
from mathprog_core.tables.columns import NO_VALUE
from mathprog_core.tables.records import Places, Records
from mathprog_core.tables.unit import Unit
from mathprog_core.tables.values import number
from mathprog_io._naming import key_sets, matched_columns
from mathprog_io._overrides import with_constants_open
from mathprog_io._storage import layout
from mathprog_io._storage.catalogue import listed_tables
from mathprog_io._storage.tables import Row, Shape, Tables
from mathprog_io._storage.target import DATA_LIST, RUNS, SOLUTION_LIST, Target, folded


class _Picked(NamedTuple):
    """The origin of some of a table's records, in another order."""

    places: Places
    records: Rows

    def locate(self, record: int) -> str:
        if not 0 <= record < len(self.records):
            return self.places.source
        return self.places.locate(int(self.records[record]))


def read_target(
    model: Model, target: Target, data: ModelData, warn: Callable[[str], None]
) -> Model:
    """Add a target's data to `data`. Returns the model, or a copy if a constant is given."""
    target.check_readable()
    with Unit(warn) as unit:
        found = _read_all(Tables(target, unit), model, data.symbols)
    for name, given in found.items():
        if name in data.given:
            hint = "An object takes its data from one data file or one target."
            raise TableError(f"{name} already has data, and {target.place} has more", None, hint)
        data.given[name] = given
        data.overriding.add(name)
    return with_constants_open(model, [found])


def _read_all(
    tables: Tables, model: Model, symbols: Symbols
) -> dict[str, GivenSet | GivenParameter]:
    listed = layout.read_list(tables)
    names = layout.table_names(tables, model, listed)
    objects = layout.data_objects(model)
    found, absent = {}, []
    for declaration in objects:
        name, entry = names[declaration.name], listed.get(declaration.name, {})
        shape = tables.shape(name, [*layout.key_columns(declaration), layout.VALUE])
        if shape is None:
            absent.append(name)
        if given := _Reader(tables, declaration, name, entry, symbols).read(shape):
            found[declaration.name] = given
    if objects and len(absent) == len(objects) and not found:
        raise TableError(
            f"{tables.target.place} has no table for any set or parameter of {model.source.name}",
            None,
            f"Tables are named after them, as in {', '.join(absent[:5])}.",
        )
    known = {each.name for each in objects}
    if unused := [name for name, row in listed.items() if name not in known and row["has_data"]]:
        place = tables.target.place
        tables.unit.warn(f"{place} has data that this model does not take: {', '.join(unused)}")
    _warn_of_misspelt_tables(tables, [*names.values()], absent)
    return found


def _warn_of_misspelt_tables(tables: Tables, names: Sequence[str], absent: Sequence[str]) -> None:
    """An object without a table takes its default, so a near miss would go unnoticed."""
    if not absent:
        return
    used = [*names, *listed_tables(tables, SOLUTION_LIST), DATA_LIST, RUNS, SOLUTION_LIST]
    for name, path in tables.target.unread_files():
        if folded(name) in map(folded, absent):
            tables.unit.warn(f"{path} is not read, as a folder's tables are .csv files.")
    known = set(map(folded, used))
    for name in sorted(tables.names()):
        if folded(name) not in known and (hint := nearest_name_hint(name, absent)):
            tables.unit.warn(
                f"{tables.place(name)} is not read, as no object has that table. {hint}"
            )


class _Reader:
    """Reads one object. `entry` is its row in the export's list, and may be empty."""

    def __init__(
        self,
        tables: Tables,
        declaration: layout.DataObject,
        name: str,
        entry: Row,
        symbols: Symbols,
    ) -> None:
        self._tables = tables
        self._declaration = declaration
        self._name = name
        self._entry = entry
        self._symbols = symbols
        self._place = tables.place(name)

    def read(self, shape: Shape | None) -> GivenSet | GivenParameter | None:
        declaration, default = self._declaration, self._default()
        if shape is None and self._entry.get("has_data"):
            hint = f"If {declaration.name} is to have no data, delete its row in {DATA_LIST} too."
            raise TableError(f"{self._place} is missing", None, hint)
        if isinstance(declaration, SetDeclaration):
            if shape is None:
                return None
            members = self._set(shape)
            is_blank = not len((members.subscripts or members.components)[0])
            return None if is_blank and self._entry.get("has_data") == 0 else members
        is_symbolic = declaration.kind == "symbolic"
        if shape is None:
            none, values = np.empty(0, np.int32), np.empty(0, np.int32 if is_symbolic else float)
            given = GivenParameter(
                [none] * declaration.subscript_count, values, Places(self._place)
            )
        else:
            given = self._parameter(shape, is_symbolic)
        is_meant = (
            shape is not None and self._entry.get("has_data") != 0 and not declaration.assigned
        )
        if len(given.values) or default is not None or is_meant:
            return given._replace(default=default)
        return None

    def _default(self) -> Symbol | None:
        declaration = self._declaration
        default: Symbol | None = self._entry.get("default_value")
        if default is None:
            return None
        try:
            if not isinstance(declaration, Parameter):
                raise ValueError("is for a set, which takes none here")
            if declaration.default:
                raise ValueError("stands beside the model's own; keep one of the two")
            value = default if declaration.kind == "symbolic" else number(default)
        except ValueError as problem:
            place = self._tables.place(DATA_LIST)
            message = f"{place}: the default {default!r} of {declaration.name} {problem}"
            raise TableError(message, declaration.span) from None
        return value if value == value else None

    def _parameter(self, shape: Shape, is_symbolic: bool) -> GivenParameter:
        *keys, field = self._matched(list(shape), [layout.VALUE])
        records = self._records(keys, [field], numeric=[] if is_symbolic else [field])
        if not keys and len(records) > 1:
            place = records.places.locate(1)
            raise TableError(f"{place}: {self._declaration.name} takes one value, and so one row")
        others = [column for column in shape if column != field]
        is_beside = others and (folded(field) != layout.VALUE or NUMBER.fullmatch(others[0]))
        if not keys and not len(records) and is_beside:
            raise TableError(
                f"{self._place} has a header and no value",
                self._declaration.span,
                f"If {others[0]} is the value, put it below {field}, and not beside it.",
            )
        self._refuse_duplicates(records, keys)
        return records.given_parameter(field, symbolic=is_symbolic)

    def _set(self, shape: Shape) -> GivenSet:
        order = [column for column in shape if folded(column) == layout.POSITION][:1]
        if len(shape) == len(layout.key_columns(self._declaration)):
            order = []  # it is one of the keys
        fields = self._matched([column for column in shape if column not in order], [])
        count = self._declaration.subscript_count
        # The rows of an indexed set share subscripts, and may lack components.
        keys, others = ([], fields) if count else (fields, [])
        records = self._records(keys, [*others, *order], numeric=order)
        rows = (
            records.numbers[order[0]].argsort(kind="stable") if order else np.arange(len(records))
        )
        columns = [records.codes[field] for field in fields]
        is_tuple = np.any([column != NO_VALUE for column in columns[count:]], axis=0)
        for place, (field, column) in enumerate(zip(fields, columns, strict=True)):
            for record in ((column == NO_VALUE) & (is_tuple | (place < count))).nonzero()[0][:1]:
                raise TableError(f"{records.places.locate(record)}: key field {field} has no value")
        members = rows[is_tuple[rows]]
        self._refuse_duplicates(records, fields, members)
        if len(fields) == 1 and len(rows) and self._entry.get("format_version") is None:
            self._warn_of_second_header(records, fields[0])
        if not count:
            return GivenSet([column[rows] for column in columns], _Picked(records.places, rows))
        owners = firsts = rows
        if len(rows):
            index = TupleIndex(columns[:count])
            firsts = index.first_rows[:-1]
            members = members[stable_order(index.ids[members])] if len(members) else members
            owners = index.ids[members]
        components = [column[members] for column in columns[count:]]
        subscripts = tuple(column[firsts] for column in columns[:count])
        return GivenSet(components, _Picked(records.places, members), subscripts, owners)

    def _warn_of_second_header(self, records: Records, field: str) -> None:
        """With one column, a title above the header looks just like a header."""
        first = self._symbols.value(int(records.codes[field][0]))
        if isinstance(first, str) and first in (self._declaration.name, layout.VALUE):
            self._tables.unit.warn(
                f"{records.places.locate(0)}: {first} is taken for a member. "
                "If it is the header, remove the title above it."
            )

    def _records(self, keys: list[str], fields: list[str], numeric: list[str]) -> Records:
        tables, symbols = self._tables, self._symbols
        is_ours = self._entry.get("format_version") is not None
        records = tables.read(self._name, keys, fields, symbols, numeric=numeric, is_ours=is_ours)
        records.codes = {f: tables.symbols_in(codes, symbols) for f, codes in records.codes.items()}
        return records

    def _refuse_duplicates(
        self, records: Records, keys: list[str], rows: Rows | None = None
    ) -> None:
        rows = np.arange(len(records)) if rows is None else rows
        columns: list[Codes] = [records.codes[key][rows] for key in keys]
        if keys and len(rows) > 1 and (pair := TupleIndex(columns).first_duplicate()):
            key = tuple_text([self._symbols.value(int(column[pair[1]])) for column in columns])
            raise TableError(
                f"{records.places.locate(int(rows[pair[1]]))}: duplicate key {key} in "
                f"[{', '.join(keys)}], first seen at {records.places.within(int(rows[pair[0]]))}"
            )

    def _matched(self, columns: list[str], values: list[str]) -> list[str]:
        """The table's column for each key and then for `values`: by name, or else by place."""
        declaration = self._declaration
        wanted = [*layout.key_columns(declaration), *values]
        sets = key_sets(declaration)
        others = [name if sets.count(name) == 1 else "" for name in sets]
        others += [""] * (len(wanted) - len(others))
        others[-1] = declaration.name if values else others[-1] or layout.VALUE
        fits = [
            (place, k)
            for names in (wanted, others)
            for spelling in (str, folded)
            for place, name in enumerate(names)
            for k, column in enumerate(columns)
            if spelling(column) == spelling(name)
        ]
        chosen = {place: columns[k] for place, k in matched_columns(fits).items()}
        if values and len(wanted) - 1 not in chosen and declaration.name not in wanted:
            # T may be either column of `T{t in 1..3}`, and no other name has settled that.
            chosen = {place: name for place, name in chosen.items() if name != declaration.name}
        free = [column for column in columns if column not in chosen.values()]
        if unmatched := [place for place in range(len(wanted)) if place not in chosen]:
            missing = ", ".join(wanted[place] for place in unmatched)
            is_unnamed = chosen and free == ["0"]  # as pandas writes a Series without a name
            if not is_unnamed and (numbers := list(filter(NUMBER.fullmatch, free))):
                raise TableError(
                    f"{self._place} has the number {numbers[0]} where a column's name should be",
                    declaration.span,
                    f"It needs the header {', '.join(wanted)}, and below it a row for each member.",
                )
            if len(free) != len(unmatched):
                raise TableError(
                    f"{self._place} has no column {missing}",
                    declaration.span,
                    f"It has {', '.join(columns)}, and needs {', '.join(wanted)}.",
                )
            self._tables.unit.warn(
                f"{self._place}: the header's {', '.join(free)} is taken to mean {missing}"
            )
            chosen.update(zip(unmatched, free, strict=True))
        return [chosen[place] for place in range(len(wanted))]
