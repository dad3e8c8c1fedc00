"""Wide tables, which have one key across the columns, and the long tables that they stand for.

region,2030,2040            region,year,demand
North,5,7          <->      North,2030,5
South,,3                    North,2040,7
                            South,2040,3
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mathprog_core.errors import TableError
from mathprog_core.store.arrays import Array, Codes, joined
from mathprog_core.store.index import TupleIndex
from mathprog_core.store.symbols import FIRST_INTERNED, Symbol, Symbols, tuple_text
from mathprog_core.tables.columns import NO_VALUE, NotANumber, coded, has_value, to_codes
from mathprog_core.tables.contract import Coded, Table
from mathprog_core.tables.fields import as_typed, is_unnamed, match_fields, missing_field
from mathprog_core.tables.gathering import RawTable
from mathprog_core.tables.places import Places, grid_cells
from mathprog_core.tables.screening import exact_text, heading_symbol, names_a_total

# A number, a date or a time, which heads no column of comments.
_FIGURE = re.compile(r"\s*-?\d[\d\s:./T-]*")


class Wide(NamedTuple):
    """How a table is wide: each heading in `members` stands for that member of the field `key`.

    The `doubtful` headings are passed over if their columns turn out to hold text. `corner` has
    the column for each other key field that the header does not name. `levels` is like `members`,
    for each further key field that the headings stand for.
    """

    key: str
    members: Mapping[str, Symbol]
    doubtful: Collection[str] = ()
    corner: Mapping[str, str] = {}
    levels: Mapping[str, Mapping[str, Symbol]] = {}

    @property
    def across(self) -> dict[str, Mapping[str, Symbol]]:
        return {self.key: self.members, **self.levels}

    def row_keys(self, keys: Sequence[str]) -> list[str]:
        """The columns of those key fields that label the rows."""
        return [self.corner.get(field, field) for field in keys if field not in self.across]


def wide_layout(source: str, table: Table, headings: list[str], key: str, as_text: bool) -> Wide:
    """The layout that `wide=key` asks for: all headings but the table's keys are members."""
    row_keys, warn = table.keys, table.unit.warn
    named = match_fields(row_keys, headings)
    others = [name for place, name in enumerate(headings) if place not in named.values()]
    missing = [field for field in row_keys if field not in named]
    # In a Parquet file, pandas puts an index without a name last.
    others.sort(key=lambda name: not name.startswith("__index_level_"))
    blank = list(filter(is_unnamed, others[: len(missing)]))
    if len(blank) < len(missing):
        raise missing_field(source, missing[0], headings)
    corner = dict(zip(missing, blank, strict=True))
    for field, name in corner.items():
        warn(f"{source}: no heading names {field}, so it is taken from {name}.")
    for name in filter(is_unnamed, others := others[len(blank) :]):
        warn(f"{source}: {name} has no heading, and is passed over.")
    others = [name for name in others if not is_unnamed(name)]
    if match_fields([key], others):
        hint = f"If it has a row for each {key}, leave out the option wide."
        raise TableError(f"{source} has a column {key}, so it is not wide", None, hint)
    if not others:
        hint = f"Its columns are: {', '.join(headings)}."
        raise TableError(f"{source} has no columns for the values of {key}", None, hint)
    members = {name: name.strip() if as_text else heading_symbol(name) for name in others}
    return Wide(key, members, [name for name in others if not _FIGURE.fullmatch(name)], corner)


def as_stored(table: Table, wide: Wide, *, is_numeric: bool) -> Table:
    """What the driver is asked for: the columns that the wide table really has."""
    keys = wide.row_keys(table.keys)
    options, headings = dict(table.options), list(wide.members)
    if table.text_fields:
        texts = [wide.corner.get(field, field) for field in table.text_fields]
        texts += headings * any(field not in table.keys for field in table.text_fields)
        options["text"] = ",".join(map(as_typed, texts))
    numeric = headings if is_numeric else ()
    return replace(table, fields=[*keys, *headings], keys=keys, numeric=numeric, options=options)


def value_columns(table: RawTable, wide: Wide) -> list[str]:
    """The headings whose cells are values. A unit or a comment beside them is passed over."""
    source, has_figures = table.places.source, len(wide.doubtful) < len(wide.members)
    records, words = table.records, []
    for name in filter(table.unreadable.__contains__, wide.doubtful):
        cells = [cell for row, cell in table.unreadable[name].items() if records[row]]
        is_text = name in table.numbers and NotANumber in set(map(type, cells))
        # Among years, a heading in words already sets a column apart, whatever else it holds.
        if (cells and has_figures) or (is_text and np.isnan(table.numbers[name][records]).all()):
            words.append(name)
    if len(words) == len(wide.members):
        words = []  # with no numbers beside it, the text is at fault
    if words:
        columns = f"columns {', '.join(words)} hold text, and are"
        columns = columns if len(words) > 1 else f"column {words[0]} holds text, and is"
        table.warn(f"{source}: {columns} passed over.")
    for name in wide.doubtful:
        stands_out = name not in words and (has_figures or names_a_total(name))
        if stands_out and has_value((table.codes | table.numbers)[name]).any():
            table.warn(
                f"{source}: the heading {name} is unlike the others, but is read as a value of "
                f"{wide.key}. If it is none, take its column out of the table."
            )
    headings = [name for name in wide.members if name not in words]
    seen: dict[tuple[Symbol, ...], str] = {}
    across = wide.across.values()
    for name in headings:
        if (other := seen.setdefault(tuple(members[name] for members in across), name)) != name:
            raise TableError(f"{source}: the headings {other!r} and {name!r} are one {wide.key}")
    return headings


def unpivot(
    table: RawTable, wide: Wide, headings: list[str]
) -> tuple[dict[str, Codes], Array, Places]:
    """The key columns, value and place of each cell in the table's `records` that is not blank."""
    columns, width = table.numbers or table.codes, len(headings)
    dtype = float if table.reading.numeric else np.int32
    cells = np.array([columns[name] for name in headings], dtype).reshape(width, len(table)).T
    filled = has_value(cells) & table.records[:, np.newaxis]
    counts = filled.sum(axis=1)
    keys = {field: table.codes[field].repeat(counts) for field in table.keys}
    for field, members in wide.across.items():
        codes = table.symbols.encode([members[name] for name in headings])
        keys[field] = np.broadcast_to(codes, cells.shape)[filled]
    places = Places(table.places.source).add(cells.size, grid_cells(table.places.within, headings))
    return keys, cells[filled], places.only(filled.ravel())


def pivot(
    table: Table, key: str, parts: Sequence[Sequence["Array | Coded"]]
) -> tuple[Table, list["Array | Coded"]]:
    """A wide table and its columns, from the records of a long one.

    Rows and headings come in the order of their first records, but numbers ascend. Without
    records, it has only the fields that label its rows.
    """
    symbols, fields = Symbols(), table.fields
    if not (others := [field for field in fields if field != key]):
        raise TableError(f"wide={key} needs another field, to fill the cells")
    *row_keys, value = others
    if strays := [field for field in table.keys if field not in row_keys]:
        raise TableError(f"key {strays[0]} is no column of the wide table")
    numeric = [field for field in table.numeric if field in row_keys]

    def codes_of(field: str) -> Codes:
        place = fields.index(field)
        return joined([to_codes(part[place], symbols).values for part in parts], np.int32)

    across, down = codes_of(key), list(map(codes_of, row_keys))
    if not len(across):
        return replace(table, fields=row_keys, numeric=numeric), [np.empty(0)] * len(row_keys)
    if repeat := TupleIndex([*down, across]).first_duplicate():
        cell = tuple_text(symbols.key_at([*down, across], repeat[1]))
        hint = "In a wide table the last field fills the cells, and all the others are keys."
        message = f"two records have the key {cell} in [{', '.join([*row_keys, key])}]"
        raise TableError(message, None, hint)
    rows, heads = TupleIndex(down or [np.zeros_like(across)]), TupleIndex([across])
    members = symbols.decode(across[heads.first_rows[:-1]]).tolist()
    order = list(range(len(members)))
    if str not in set(map(type, members)):
        order.sort(key=members.__getitem__)
    names = [*row_keys, *(exact_text(members[place]) for place in order)]
    if not all(map(str.strip, names[len(row_keys) :])):
        raise TableError(f"a record's {key} is blank, and so cannot head a column")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise TableError(f"two columns would have the heading {twice}")
    first_rows, place = rows.first_rows[:-1], fields.index(value)
    is_symbolic = any(isinstance(part[place], Coded) for part in parts)
    values = codes_of(value) if is_symbolic else np.concatenate([part[place] for part in parts])
    blank, dtype = (NO_VALUE, np.int32) if is_symbolic else (np.nan, float)
    cells = np.full((len(members), len(first_rows)), blank, dtype)
    cells[heads.ids, rows.ids] = values
    columns = [*(column[first_rows] for column in down), *(cells[place] for place in order)]
    numeric += names[len(row_keys) :] if value in table.numeric else []
    return replace(table, fields=names, numeric=numeric), [_written(c, symbols) for c in columns]


def _written(cells: Array, symbols: Symbols) -> "Array | Coded":
    if cells.dtype.kind == "f" or (cells.min() > NO_VALUE and cells.max() < FIRST_INTERNED):
        return cells.astype(float, copy=False)
    return coded(cells, symbols)
