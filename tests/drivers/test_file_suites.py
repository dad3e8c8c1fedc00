"""The file drivers under the suite that third parties inherit, seeded and inspected by others."""

import csv
import json
from pathlib import Path

import dbfread
import deltalake
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.escape import unescape

from mathprog_io.testing import DriverSuite
from tests.support.file_tables import dbf_bytes
from tests.support.workbooks import sheet_xml, write_workbook


def records_of(columns):
    return list(zip(*columns.values(), strict=True))


def picked(header, records, fields):
    places = [header.index(field) for field in fields]
    return [[record[place] for place in places] for record in records]


def is_text(values):
    return any(isinstance(value, str) for value in values)


class TestCsv(DriverSuite):
    driver = "CSV"
    many_records = 35_000  # more than one batch; the round trip has 100,000

    @pytest.fixture
    def arguments(self, tmp_path):
        return [str(tmp_path / "t.csv")]

    @pytest.fixture
    def target_location(self, tmp_path):
        return str(tmp_path / "folder")

    def arguments_for_writing(self, arguments, columns):
        return [*arguments, "precision=exact"]

    @pytest.fixture
    def seed(self, arguments):
        def field(value):
            if isinstance(value, str):
                return '"' + value.replace('"', '""') + '"'
            return "" if value is None else repr(value)

        def write(columns):
            with open(arguments[0], "w", encoding="utf-8", newline="") as file:
                file.write(",".join(columns) + "\n")
                file.writelines(",".join(map(field, row)) + "\n" for row in records_of(columns))

        return write

    @pytest.fixture
    def stored(self, arguments):
        def fetch(fields):
            with open(arguments[0], encoding="utf-8", newline="") as file:
                header = next(csv.reader(file))
                return picked(header, csv.reader(file, quoting=csv.QUOTE_NONNUMERIC), fields)

        return fetch


class TestXbase(DriverSuite):
    driver = "xBASE"
    many_records = 35_000  # likewise
    numbers = (0.0, 1.0, -1.0, 2.5, 0.1, -123456.789, 1e-7, 1e15, 2.0**53 - 1)  # N(30,9) holds them

    @pytest.fixture
    def arguments(self, tmp_path):
        return [str(tmp_path / "t.dbf")]

    @staticmethod
    def width(texts):
        return max(len(text.encode()) for text in texts)

    def arguments_for_writing(self, arguments, columns):
        items = (f"C({self.width(v)})" if is_text(v) else "N(30,9)" for v in columns.values())
        return [*arguments, "".join(items)]

    @pytest.fixture
    def seed(self, arguments):
        def cell(value):
            if isinstance(value, str):
                return value.encode()
            return b"" if value is None else b"%30.9f" % value

        def write(columns):
            fields = [
                (name, "C", self.width(values)) if is_text(values) else (name, "N", 30, 9)
                for name, values in columns.items()
            ]
            with open(arguments[0], "wb") as file:
                file.write(dbf_bytes(fields, [list(map(cell, r)) for r in records_of(columns)]))

        return write

    @pytest.fixture
    def stored(self, arguments):
        return lambda fields: [
            [record[field] for field in fields] for record in dbfread.DBF(arguments[0], "utf-8")
        ]


class TestExcel(DriverSuite):
    driver = "Excel"
    many_records = 35_000  # more than one batch; openpyxl is slow

    @pytest.fixture
    def arguments(self, tmp_path):
        return [str(tmp_path / "t.xlsx"), "Data"]

    @pytest.fixture
    def stored(self, arguments):
        def fetch(fields):
            book = openpyxl.load_workbook(arguments[0], read_only=True, data_only=True)
            header, *records = [
                [unescape(value) if isinstance(value, str) else value for value in row]
                for row in book["Data"].values
            ]
            book.close()
            return picked(header, records, fields)

        return fetch

    @pytest.fixture
    def seed(self, arguments):
        def write(columns):
            write_workbook(arguments[0], {"Data": sheet_xml([list(columns), *records_of(columns)])})

        return write


class TestParquet(DriverSuite):
    driver = "Parquet"

    @pytest.fixture
    def arguments(self, tmp_path):
        return [str(tmp_path / "t.parquet")]

    @pytest.fixture
    def seed(self, arguments):
        return lambda columns: pq.write_table(pa.table(dict(columns)), arguments[0])

    @pytest.fixture
    def stored(self, arguments):
        return lambda fields: records_of(pq.read_table(arguments[0], columns=fields).to_pydict())


class TestJson(DriverSuite):
    driver = "JSON"
    many_records = 35_000  # more than one batch
    name, dumps, loads = "t.json", staticmethod(json.dumps), staticmethod(json.loads)

    @pytest.fixture
    def arguments(self, tmp_path):
        return [str(tmp_path / self.name)]

    @pytest.fixture
    def seed(self, arguments):
        def write(columns):
            records = [dict(zip(columns, row, strict=True)) for row in records_of(columns)]
            Path(arguments[0]).write_text(self.dumps(records))

        return write

    @pytest.fixture
    def stored(self, arguments):
        def fetch(fields):
            records = self.loads(Path(arguments[0]).read_bytes())
            return [[record[field] for field in fields] for record in records]

        return fetch


class TestJsonLines(TestJson):
    name = "t.jsonl"

    def dumps(self, records):
        return "\n".join(map(json.dumps, records))

    def loads(self, content):
        return map(json.loads, content.splitlines())


class TestDelta(DriverSuite):
    driver = "Delta"
    many_records = 35_000  # likewise

    @pytest.fixture
    def arguments(self, tmp_path):
        return [str(tmp_path / "t")]

    @pytest.fixture
    def seed(self, arguments):
        def write(columns):
            arrays = {n: pa.array(v, None if v else pa.float64()) for n, v in columns.items()}
            deltalake.write_deltalake(arguments[0], pa.table(arrays))

        return write

    @pytest.fixture
    def stored(self, arguments):
        return lambda fields: records_of(
            pa.table(deltalake.DeltaTable(arguments[0]).scan(fields)).to_pydict()
        )
