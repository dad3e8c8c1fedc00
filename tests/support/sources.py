"""Puts the same rows into each kind of source, with other libraries than the drivers use."""

import csv
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd

from tests.support.file_tables import dbf_bytes
from tests.support.tables import Tables
from tests.support.workbooks import sheet_xml, write_workbook

KINDS = ["CSV", "Excel", "JSON", "Parquet", "SQL", "xBASE"]
_LOCATIONS = {
    "CSV": ["t.csv"],
    "Excel": ["t.xlsx", "t"],
    "JSON": ["t.json"],
    "Parquet": ["t.parquet"],
    "SQL": ["sqlite:///t.db", "t"],
    "xBASE": ["t.dbf"],
}


class Source(Tables):
    """A table in the current folder."""

    def __init__(self, kind):
        super().__init__()
        self.kind = kind

    def arguments(self, *options):
        location, *rest = _LOCATIONS[self.kind]
        return [self.kind, location, *options, *rest]

    def rows(self, rows, *options, **fields):
        """Stores the rows, the header among them, and reads them back."""
        self.store(rows)
        return self.read(*self.arguments(*options), **fields)

    def store(self, rows):
        header, *records = rows
        if self.kind == "CSV":
            width = max(map(len, rows))
            with open("t.csv", "w", newline="", encoding="utf-8") as stream:
                csv.writer(stream).writerows([*row, *[None] * (width - len(row))] for row in rows)
        elif self.kind == "Excel":
            write_workbook(Path("t.xlsx"), {"t": sheet_xml(rows)})
        elif self.kind == "JSON":
            objects = [dict(zip(header, row, strict=False)) for row in records]
            Path("t.json").write_text(json.dumps(objects))
        elif self.kind == "xBASE":
            kinds = ["C" if str in map(type, c) else "N" for c in zip(*records, strict=True)]
            fields = [(str(name), kind, 30) for name, kind in zip(header, kinds, strict=True)]
            cells = [[b"" if c is None else str(c).encode() for c in row] for row in records]
            Path("t.dbf").write_bytes(dbf_bytes(fields, cells))
        else:
            frame = pd.DataFrame(records, columns=list(map(str, header)))
            if self.kind == "Parquet":
                frame.to_parquet("t.parquet")
            else:
                with closing(sqlite3.connect("t.db")) as connection:
                    frame.to_sql("t", connection, index=False, if_exists="replace")
