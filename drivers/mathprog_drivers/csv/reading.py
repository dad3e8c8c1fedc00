"""Reads a CSV file as batches. Only the columns that the model asks for are interpreted."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from mathprog_drivers.csv.columns import ColumnReader
from mathprog_drivers.csv.decoding import load
from mathprog_drivers.csv.header import RECORD_NUMBER, Header, find_header
from mathprog_drivers.csv.numbers import PLAIN, Notation
from mathprog_drivers.csv.packed import distinct_texts
from mathprog_drivers.csv.quoting import unquoted
from mathprog_drivers.csv.scanning import Array, Block, scan
from mathprog_drivers.csv.settings import Settings
from mathprog_io.plugin import Batch, Table, TableError

_LONGEST_NOTES = 2000  # bytes


def read_batches(table: Table, settings: Settings) -> Iterator[Batch]:
    data = load(table, settings.encoding).data
    header = find_header(table, data, settings.delimiter)
    if not data[header.end : header.end + 64].strip() and not data[header.end :].strip():
        _warn_if_header_is_data(table, header)
        return
    names = header.names
    counted = RECORD_NUMBER in table.fields and RECORD_NUMBER not in names
    try:
        columns = table.match(names)
    except TableError as error:
        raise TableError(f"{table.location}: {error.message}", None, *error.hints) from None
    if counted:
        columns.pop(RECORD_NUMBER, None)
    if len(columns) + counted < len(table.fields):
        # The core words the error, and a missing field explains more than a row's length would.
        if data[header.end :].strip(b" \t\n" + header.delimiter.encode()):
            names += [RECORD_NUMBER] * counted
            yield Batch(names, [[0]] * len(names))
        return
    _warn_of_footnotes(table, data, header)
    numeric = [columns[field] for field in table.numeric if field in columns]
    notation = notation_of(table, settings, data, header, numeric)
    readers = [
        ColumnReader(table, field, at, header.cells[at], notation, settings)
        for field, at in columns.items()
    ]
    records = 0
    for block in scan(table.location, data, header):
        values: list[Any] = [reader.read(block) for reader in readers]
        if not records:
            _warn_if_all_is_quoted(table, block, columns)
        first, records = records + 1, records + len(block.firsts)
        if counted:
            values.append(np.arange(first, records + 1))
        yield Batch([*columns, *[RECORD_NUMBER] * counted], values, partial(_line, block.lines))


def notation_of(
    table: Table, settings: Settings, data: bytes, header: Header, columns: Sequence[int]
) -> Notation:
    """The decimal mark, as the option gives it or as these columns show it."""

    def numeric_texts() -> Iterator[list[str]]:
        for block in scan(table.location, data, header):
            texts = [text for column in columns for text in distinct_texts(block.cells(column))[0]]
            yield [unquoted(text) or text for text in texts if "." in text or "," in text]

    return Notation(settings.decimal, header.delimiter, numeric_texts)


def _warn_if_header_is_data(table: Table, header: Header) -> None:
    if not set(table.fields) & set(header.names) and any(map(PLAIN.fullmatch, header.cells)):
        table.unit.warn(
            f"{table.location} gives no records: its last line is taken as the header. "
            f"If that is data, add a line above it that names {', '.join(table.fields)}."
        )


def _warn_of_footnotes(table: Table, data: bytes, header: Header) -> None:
    """Text in the first column alone, below a blank row, as a spreadsheet saves its notes."""
    mark = re.escape(header.delimiter)
    notes = rf'\n[ {mark}]*+\n((?:(?:"[^"\n]*+"|[^{mark}\n]++){mark}++\n[ {mark}\n]*+)++)\Z'
    start = max(header.end, len(data) - _LONGEST_NOTES)
    if header.filled > 1 and (found := re.compile(notes.encode()).search(data, start)):
        line = data.count(b"\n", 0, found.start(1)) + 1
        table.unit.warn(
            f"{table.location}, line {line} looks like a note but is read as a record. "
            "If it is a note, move it above the header."
        )


def _warn_if_all_is_quoted(table: Table, block: Block, columns: dict[str, int]) -> None:
    """Where even the amounts are quoted, the quotes around a key may not be meant either."""
    quoted_numbers = {}
    for field, column in columns.items():
        start, end = block.edges[block.firsts[0] + column :][:2]
        if PLAIN.fullmatch(text := unquoted(block.text[start + 1 : end].decode()) or ""):
            quoted_numbers[field] = text
    if any(field in quoted_numbers for field in table.numeric):
        for field in table.keys:
            if (text := quoted_numbers.get(field, "0"))[0] != "0":
                table.unit.warn(
                    f'{table.location}, line {block.lines[0]}: key "{text}" in field {field} is '
                    f"quoted, so it is text and not the number {text}. If numbers are meant, "
                    "save the file without quotes around them."
                )


def _line(lines: "Array | range", record: int) -> str:
    return f"line {lines[record]}"
