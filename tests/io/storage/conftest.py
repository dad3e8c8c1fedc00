import csv
from pathlib import Path

import openpyxl
import pyarrow.parquet as pq
import pytest

from tests.support.databases import FILE_KINDS
from tests.support.effort import usually
from tests.support.servers import SERVER_KINDS

FILES = {"folder": "tables", "workbook": "book.xlsx", "parquet": "tables.parquet"}


class Place:
    """A target, and a way to look into it without our drivers."""

    def __init__(self, kind, new_database):
        self.database = None if kind in FILES else new_database(kind)
        self.kind = kind
        self.target = FILES.get(kind) or self.database.url

    def rows(self, table, *columns):
        """The named columns, as text in a folder."""
        if self.database:
            listed = ", ".join(f'"{column}"' for column in columns)
            return self.database.execute(f"SELECT {listed} FROM {table}")
        if self.kind == "parquet":
            records = pq.read_table(Path(self.target, f"{table}.parquet")).to_pylist()
            return [tuple(record[column] for column in columns) for record in records]
        if self.kind == "folder":
            with Path(self.target, f"{table}.csv").open(newline="", encoding="utf-8") as file:
                header, *rows = csv.reader(file)
        else:
            header, *rows = openpyxl.load_workbook(self.target)[table].values
        return [tuple(row[header.index(column)] for column in columns) for row in rows]


@pytest.fixture(
    params=[*FILES, *FILE_KINDS, *usually(["mariadb", "postgresql"], thorough=SERVER_KINDS)]
)
def place(request, new_database):
    """Each kind of target. MariaDB stands for MySQL, with which it shares dialect and link."""
    return Place(request.param, new_database)


@pytest.fixture(params=[*FILES, *FILE_KINDS, *SERVER_KINDS])
def every_place(request, new_database):
    """For a test of what each server's own columns can hold."""
    return Place(request.param, new_database)
