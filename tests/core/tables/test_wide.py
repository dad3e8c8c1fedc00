"""The option `wide=`, in reading and writing, through every driver."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mathprog_core.store.symbols import Symbols
from mathprog_core.tables import registry
from mathprog_io import loads
from mathprog_io.plugin import Driver, TableError, register_driver
from tests.support.sources import Source
from tests.support.tables import output

FIELDS = {"keys": ["region", "year"], "numeric": ["demand"]}
WIDE = [["region", 2030, 2040], ["North", 5, 7], ["South", None, 3]]
LONG = [("North", 2030, 5), ("North", 2040, 7), ("South", 2040, 3)]


@pytest.fixture
def csv(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Source("CSV")


def write(source, records, *options, format_="C(10)N(8,2)"):
    columns = dict(zip(["region", "year", "demand"], zip(*records, strict=True), strict=True))
    arguments = source.arguments("wide=year", *options)
    source.write(*arguments, *[format_] * (source.kind == "xBASE"), **columns)


def test_a_blank_cell_gives_no_record(source):
    assert source.rows(WIDE, "wide=year", **FIELDS) == LONG
    assert source.warnings == []


def test_the_wide_key_may_come_anywhere(source):
    rows = source.rows(WIDE, "wide=YEAR", keys=["year", "region"], numeric=["demand"])
    assert rows == [(year, region, value) for region, year, value in LONG]


@pytest.mark.parametrize("units", [("MW", "GW"), ("-", "-"), ("MW", "1"), ("x" * 30, None)])
def test_a_column_of_text_is_passed_over(source, units):
    rows = [[key, unit, *cells] for (key, *cells), unit in zip(WIDE, ["unit", *units], strict=True)]
    assert source.rows(rows, "wide=year", **FIELDS) == LONG
    [note] = source.warnings
    assert "column unit holds text, and is passed over" in note


def test_headings_in_words(source):
    rows = [["plant", "Paris", "note", "Nice"], ["a", 1, "new", 2]]
    found = source.rows(rows, "wide=market", keys=["plant", "market"])
    assert found == [("a", "Paris", 1), ("a", "Nice", 2)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["region", 2030, 2040], ["a", 1, "lots"]], "2: 'lots' in field 2040 is not a number"),
        ([["region", "x", "y"], ["a", 1, 2], ["b", 3, "?"]], r"3: '\?' in field y is not a"),
        ([["region", "x"], ["a", "lots"]], "'lots' in field x is not a number"),
        ([*WIDE, ["North", 1, 1]], r"4: duplicate key North in \[region\], first seen at \w+ 2"),
        ([*WIDE, [None, 1, 1]], "4: key field region has no value"),
        ([["region", 2030, 2030], ["a", 1, 2]], "field 2030 fits columns 2 .* and 3"),
        ([["region", "2030.0", 2030], ["a", 1, 2]], "'2030.0' and '2030' are one year"),
        ([["region", "year", "demand"], ["a", 2030, 1]], "has a column year, so it is not wide"),
        ([["area", 2030], ["a", 1]], "has no field region"),
        ([["region"], ["a"]], "has no columns for the values of year"),
    ],
)
def test_fault(sheet, rows, message):
    with pytest.raises(TableError, match=message):
        sheet.rows(rows, "wide=year", **FIELDS)


@pytest.mark.parametrize(
    ("option", "numeric", "message"),
    [
        ("wide=month", ["demand"], "option wide names month, which is not a field"),
        ("wide=demand", ["demand"], "needs one key field"),
        ("wide=", ["demand"], "needs one key field"),
        ("wide=year", ["demand", "price"], "one field besides its keys, not 2"),
        ("wide=year", [], "one field besides its keys, not 0"),
    ],
)
def test_a_statement_that_cannot_be_wide(csv, option, numeric, message):
    with pytest.raises(TableError, match=message):
        csv.rows(WIDE, option, keys=FIELDS["keys"], numeric=numeric)


@pytest.mark.parametrize("above", [[], [["Demand in GWh"], []]])
@pytest.mark.parametrize("width", [2, 3])
def test_a_blank_corner(sheet, above, width):
    rows = [*above, *(row[:width] for row in [[None, 2030, 2040], *WIDE[1:]])]
    assert sheet.rows(rows, "wide=year", **FIELDS) == LONG[: 1 if width == 2 else 3]
    assert "no heading names region" in sheet.warnings[0]


def test_the_unnamed_index_of_a_parquet_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"2030": [5], "2040": [7]}, index=["North"]).to_parquet("t.parquet")
    model = loads("""set S dimen 2; param demand{S};
        table t IN "Parquet" "t.parquet" "wide=year": S <- [region, year], demand;""")
    assert model.solve()["demand"].values.tolist() == [["North", 2030, 5], ["North", 2040, 7]]


def test_titles_above_thousands_of_columns(csv):
    rows = [["Demand"], ["in GWh"], ["by hour"], [], ["region", *range(3000)], ["a", *range(3000)]]
    assert csv.rows(rows, "wide=year", **FIELDS) == [("a", k, k) for k in range(3000)]


def test_a_title_a_margin_and_an_empty_column(sheet):
    rows = [["Demand"], [], *([None, key, first, None, second] for key, first, second in WIDE)]
    assert sheet.rows(rows, "wide=year", **FIELDS) == LONG
    assert sheet.warnings == []


def test_totals_draw_warnings(sheet):
    rows = [["region", 2030, "Total"], ["a", 1, 1], ["b", 2, 2], ["Total", 3, 3]]
    sheet.rows(rows, "wide=year", **FIELDS)
    row, column = sheet.warnings
    assert "4 looks like a total" in row
    assert "the heading Total is unlike the others" in column


def test_no_other_key(source):
    rows = [[2030, 2040], [1, 2]]
    assert source.rows(rows, "wide=year", keys=["year"]) == [(2030, 1), (2040, 2)]
    with pytest.raises(TableError, match="a second row of values"):
        source.rows([*rows, [3, 4]], "wide=year", keys=["year"])


@pytest.mark.parametrize("option", ["text=year", "numeric_text=symbol"])
def test_headings_can_stay_text(source, option):
    assert source.rows(WIDE, "wide=year", option, **FIELDS)[0] == ("North", "2030", 5)


def test_a_record_knows_its_row_and_column(csv):
    csv.store(WIDE)
    arguments = csv.arguments("wide=year")
    records = csv.records(arguments, FIELDS["keys"], Symbols(), ["v"])
    assert records.places.locate(2) == "t.csv, line 3, column 2040"


def test_a_query(csv):
    database = Source("SQL")
    database.store(WIDE)
    query = "SELECT * FROM t WHERE region = '{}'"
    arguments = "SQL", "sqlite:///t.db", "wide=year"
    assert database.read(*arguments, query.format("North"), **FIELDS) == LONG[:2]
    assert database.read(*arguments, query.format("West"), **FIELDS) == []


def test_a_plugin_needs_only_to_tell_its_columns(csv, monkeypatch):
    class Rows(Driver):
        def read(self, table):
            rows = [dict(zip(map(str, WIDE[0]), row, strict=True)) for row in WIDE[1:]]
            return [{field: row[field] for field in table.fields} for row in rows]

    monkeypatch.setattr(registry, "_registered", {})
    register_driver("Rows", driver := Rows())
    with pytest.raises(TableError, match="the Rows driver cannot tell a table's columns"):
        csv.read("Rows", "here", "wide=year", **FIELDS)
    driver.columns = lambda table: dict.fromkeys(map(str, WIDE[0]), object)
    assert csv.read("Rows", "here", "wide=year", **FIELDS) == LONG


@pytest.mark.parametrize("shape", [(3, 400), (400, 3)])
def test_many_cells_among_text_and_gaps(csv, shape):
    cells = np.random.default_rng(0).random(shape).tolist()
    rows = [[f"r{r}", "MW", "NA", *row[1:]] for r, row in enumerate(cells)]
    header = ["region", "unit", *range(shape[1])]
    found = csv.rows([header, *rows], "wide=year", "missing=NA", **FIELDS)
    assert found == [(f"r{r}", c, x) for r, row in enumerate(cells) for c, x in enumerate(row) if c]


def test_what_is_written_reads_back(source):
    source.exchange.probe(
        output(
            [*source.arguments("wide=year"), *["C(10)N(8,2)"] * (source.kind == "xBASE")],
            ["region", "year", "demand"],
        )
    )
    write(source, LONG)
    assert source.read(*source.arguments("wide=year"), **FIELDS) == LONG


@pytest.mark.parametrize("kind", ["CSV", "Excel", "JSON", "Parquet", "SQL"])
def test_symbolic_cells(csv, kind):
    source, records = Source(kind), [("a", "x", "on"), ("b", "y", "off")]
    write(source, records)
    fields = {"keys": FIELDS["keys"], "symbolic": ["demand"], "numeric": []}
    assert source.read(*source.arguments("wide=year"), **fields) == records


def test_the_layout_that_is_written(csv):
    write(csv, LONG[::-1])
    assert Path("t.csv").read_text() == 'region,2030,2040\n"South",,3\n"North",5,7\n'
    write(csv, [("West", 2040, 1), ("West", 2030, 2)], "mode=append")
    assert Path("t.csv").read_text().endswith('"West",2,1\n')


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ([*LONG, LONG[0]], r"two records have the key \(North,2030\)"),
        ([("a", "region", 1)], "two columns would have the heading region"),
        ([("a", "", 1)], "year is blank, and so cannot head a column"),
        ([("a", 1, 1), ("a", "1", 1)], "two columns would have the heading 1"),
    ],
)
def test_records_that_no_wide_table_can_hold(csv, records, message):
    with pytest.raises(TableError, match=message):
        write(csv, records)
    assert not Path("t.csv").exists()


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], deadline=None)
@given(
    st.dictionaries(
        st.tuples(
            st.sampled_from(["a", "b c", 7, "7"]),
            st.sampled_from([2030, -1, 0.5, "007", "x,y", "=1", "é", "É"]),
        ),
        st.floats(-1e300, 1e300),
        min_size=1,
    )
)
def test_any_records_survive_a_wide_file(csv, values):
    write(csv, [(*key, value) for key, value in values.items()], "precision=exact")
    rows = csv.read(*csv.arguments("wide=year"), **FIELDS)
    assert {(region, year): value for region, year, value in rows} == values
