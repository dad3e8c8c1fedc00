"""Reads a CSV file as batches. Only the columns that the model asks for are interpreted."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mathprog_drivers.csv.columns import NumberReader, SymbolReader
from mathprog_drivers.csv.dialect import Settings, Text, unquoted
from mathprog_drivers.csv.header import RECORD_NUMBER, Header, find_header
from mathprog_drivers.csv.notation import PLAIN, Notation
from mathprog_drivers.csv.scanning import Chunk, scan
from mathprog_drivers.files import errors_in, made_ahead, numbered_place, run_around
from mathprog_io.plugin import Batch, Table

_WORTH_A_THREAD = 8_000_000  # bytes
_LONGEST_NOTES = 2000  # bytes
# Its quotes pair up, so that it is not the end of a field that began on an earlier line.
_WORDS = re.compile(rb'(?=.*[A-Za-z\x80-\xff])[^"]*(?:"[^"]*"[^"]*)*')


def read_columns(table: Table) -> dict[str, type]:
    """The columns' names. One without a heading counts if it has a value near the top."""
    settings = Settings(table)
    data = Text(table, settings.encoding).data
    header = find_header(table, data, settings.delimiter)
    chunk = None
    if header.filled < header.width:
        chunk = next(scan(table.location, _without_short_notes(table, data, header), header), None)
    return {
        heading: object
        for place, heading in enumerate(header.headings)
        if header.names[place].strip() or (chunk and chunk.texts_in(place))
    }


def read_batches(table: Table) -> Iterator[Batch]:
    settings = Settings(table)
    data = Text(table, settings.encoding).data
    header = find_header(table, data, settings.delimiter)
    if not data[header.end : header.end + 64].strip() and not data[header.end :].strip():
        _warn_if_header_is_data(table, header)
        return
    names = header.headings
    counted = RECORD_NUMBER in table.fields and RECORD_NUMBER not in names
    with errors_in(table.location):
        columns = table.match(names)
    if counted:
        columns.pop(RECORD_NUMBER, None)
    if len(columns) + counted < len(table.fields):
        # The core words the error, and a missing field explains more than a row's length would.
        if data[header.end :].strip(b" \t\n" + header.delimiter.encode()):
            names += [RECORD_NUMBER] * counted
            yield Batch(names, [[0]] * len(names))
        return
    data = _without_short_notes(table, data, header)
    numeric = {field: columns[field] for field in table.numeric if field in columns}
    notation = Notation(table, settings, data, header, list(numeric.values()))
    numbers = NumberReader(table, list(numeric.values()), notation)
    symbols = {
        field: SymbolReader(table, field, at, header.cells[at], notation)
        for field, at in columns.items()
        if field not in numeric
    }
    records, are_quotes_meant = 0, True
    chunks = _chunks(table, data, header, list(columns.values()))
    parsed = ((chunk, numbers.read(chunk)) for chunk in chunks)
    for chunk, amounts in made_ahead(parsed) if len(data) > _WORTH_A_THREAD else parsed:
        values: list[Any] = [*(reader.read(chunk) for reader in symbols.values()), *amounts]
        if not records:
            # Where even the amounts are quoted, the quotes around a key may not be meant either.
            are_quotes_meant = not any(_is_quoted_number(chunk, at) for at in numeric.values())
        first, records = records + 1, records + len(chunk.firsts)
        if counted:
            values.append(np.arange(first, records + 1))
        verbatim = [f for f, r in symbols.items() if are_quotes_meant and not r.is_doubtful]
        fields = [*symbols, *numeric, *[RECORD_NUMBER] * counted]
        row_numbers = None if chunk.has_long_records else chunk.lines
        yield Batch(
            fields, values, partial(numbered_place, "line", chunk.lines), row_numbers, verbatim
        )


def _chunks(table: Table, data: bytes, header: Header, columns: list[int]) -> Iterator[Chunk]:
    """Without the rows that belong only to another table, beyond a column with no heading."""
    is_named = [bool(name.strip()) for name in header.names[: header.width]]
    own = run_around(columns or [0], is_named)
    has_neighbour = sum(is_named[own.start : own.stop]) < sum(is_named)
    for chunk in scan(table.location, data, header):
        if len((chunk := chunk.filled_in(own) if has_neighbour else chunk).firsts):
            yield chunk


def _warn_if_header_is_data(table: Table, header: Header) -> None:
    if not set(table.fields) & set(header.names) and any(map(PLAIN.fullmatch, header.cells)):
        table.unit.warn(
            f"{table.location} gives no records: its last line is taken as the header. "
            f"If that is data, add a line above it that names {', '.join(table.fields)}."
        )


def _without_short_notes(table: Table, data: bytes, header: Header) -> bytes:
    """Last lines below a blank one may be too short for rows. The core judges any others."""
    start = max(header.end, len(data) - _LONGEST_NOTES)
    delimiter, end = header.delimiter.encode(), len(data)
    offset, has_notes = end, False
    for line in reversed(data[start:].split(b"\n")[1:-1]):
        if not line.strip(b" \t" + delimiter):
            end = offset if has_notes else end
        elif line.count(delimiter) + 1 < header.width and _WORDS.fullmatch(line):
            has_notes = True
        else:
            break
        offset -= len(line) + 1
    if end < len(data):
        number = data.count(b"\n", 0, end) + 1
        table.unit.warn(f"{table.location}: line {number} looks like a note, and is left out.")
    return data[:end]


def _is_quoted_number(chunk: Chunk, column: int) -> bool:
    start, end = chunk.edges[chunk.firsts[0] + column :][:2]
    return bool(PLAIN.fullmatch(unquoted(chunk.text[start + 1 : end].decode()) or ""))
