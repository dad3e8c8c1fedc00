import sys

import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.worksheet.table import Table

from mathprog_drivers.excel.workbook import Package
from mathprog_io.plugin import TableError
from tests.support.file_tables import FileTables
from tests.support.workbooks import Raw, change_parts, parts_of, sheet_xml, write_workbook

CLEAN = [["k", "v"], ["a", 1], ["b", 2]]
INDEXES = {"xl/workbook.xml", "xl/_rels/workbook.xml.rels", "[Content_Types].xml"}


@pytest.fixture
def excel():
    return FileTables("Excel")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def cells_of(path, sheet="Data"):
    return [list(row) for row in openpyxl.load_workbook(path)[sheet].values]


def workbook_with(rows):
    book = openpyxl.Workbook()
    book.active.title = "Data"
    for row in rows:
        book.active.append(row)
    return book


@pytest.mark.parametrize("target", [["Data"], ["mode=append", "Data"], ["New & <old>"]])
def test_other_parts_stay_byte_for_byte(excel, path, target):
    book = workbook_with(CLEAN)
    chart = BarChart()
    chart.add_data(Reference(book.active, 2, 1, 2, 3))
    book.create_sheet("Report").add_chart(chart)
    book.save(path)
    report = sheet_xml([["total"], [Raw("><f>SUM(Data!B:B)</f><v>3</v>")]])
    change_parts(path, {"xl/worksheets/sheet2.xml": report, "xl/vbaProject.bin": b"\0\1"})
    before = parts_of(path)
    excel.put(path, *target, k=["c"], v=[3.0])
    after = parts_of(path)
    changed = {name for name in before if before[name] != after[name]}
    assert changed - INDEXES == ({"xl/worksheets/sheet1.xml"} if "Data" in target else set())
    assert cells_of(path, target[-1])[-1] == ["c", 3]
    assert excel.rows(path, "Report", fields=["total"]) == [(3,)]


def test_formulas_are_computed_anew_on_opening(excel, path):
    formula = sheet_xml([["total"], [Raw("><f>SUM(Data!B:B)</f><v>3</v>")]])
    write_workbook(path, {"Data": formula, "Report": formula})
    parts = parts_of(path)
    relation = (
        b'<Relationship Id="rId99" Target="calcChain.xml" Type="http://schemas.openxmlformats.org'
        b'/officeDocument/2006/relationships/calcChain"/></Relationships>'
    )
    kind = b'<Override PartName="/xl/calcChain.xml" ContentType="application/xml"/></Types>'
    relations, types = "xl/_rels/workbook.xml.rels", "[Content_Types].xml"
    change_parts(
        path,
        {
            "xl/calcChain.xml": '<calcChain><c r="A2" i="1"/></calcChain>',
            relations: parts[relations].replace(b"</Relationships>", relation),
            types: parts[types].replace(b"</Types>", kind),
        },
    )
    excel.put(path, "Data", k=["a"])
    after = parts_of(path)
    assert after.keys() == parts.keys()
    assert (after[relations], after[types]) == (parts[relations], parts[types])
    assert b'fullCalcOnLoad="1"' in after["xl/workbook.xml"]
    excel.rows(path, "Report", fields=["total"])
    assert "may be out of date" in excel.notices[0]


def test_text_stays_text(excel, path):
    texts = ["=1+1", "+1", "-1", "@A1", "#N/A", "TRUE", "007", "1", " a ", " ", "a\r\nb\x01\t"]
    excel.put(path, "Data", k=[*texts, 1.0])
    kinds = [cell.data_type for cell in openpyxl.load_workbook(path).active["A"][1:]]
    assert kinds == ["s"] * len(texts) + ["n"]
    assert excel.rows(path, fields=["k"]) == [(value,) for value in [*texts, 1]]


def test_infinity_and_no_value(excel, path):
    largest = sys.float_info.max
    excel.put(path, "Data", k=list("abcd"), v=[largest, float("-inf"), float("nan"), 5e-324])
    assert excel.rows(path) == [("a", largest), ("b", -largest), ("c", None), ("d", 5e-324)]


def test_replacing_a_sheet_keeps_its_layout_but_no_cells(excel, path):
    book = workbook_with([["Title"], *CLEAN, ["c", "=1+1", "far"]])
    book.active.merge_cells("A1:B1")
    book.active.column_dimensions["A"].width = 40
    book.create_sheet("Last")
    book.save(path)
    excel.put(path, "data", x=["a"], y=[1.0])
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Data", "Last"]
    assert book.active.column_dimensions["A"].width == 40
    assert cells_of(path) == [["x", "y"], ["a", 1]]


def test_appending_finds_the_columns_and_the_last_record(excel, path):
    book = workbook_with([["Title"], [None, "V", "note", "k"], [None, 1, "x", "a"]])
    book.active["F4"] = "beside"
    book.active["B4"].number_format = book.active["B9"].number_format = "0.00"
    book.save(path)
    with excel.unit():
        excel.put(path, "mode=append", "Data", k=["b"], v=[2.0])
        excel.put(path, "mode=append", "Data", V=[3.0], k=["c"])
    assert cells_of(path)[3:5] == [
        [None, 2, None, "b", None, "beside"],
        [None, 3, None, "c", None, None],
    ]
    assert openpyxl.load_workbook(path).active["B4"].number_format == "0.00"


def test_appending_writes_over_cells_that_look_blank(excel, path):
    workbook_with([*CLEAN, [" ", " "]]).save(path)
    excel.put(path, "mode=append", "Data", k=["c"], v=[3.0])
    assert cells_of(path) == [*CLEAN, ["c", 3]]


def test_appending_to_another_shape_is_refused(excel, path):
    excel.put(path, "Data", k=["a"], v=[1.0])
    with pytest.raises(TableError, match=r"no column for w\n.*k, v"):
        excel.put(path, "mode=append", "Data", k=["b"], w=[2.0])
    assert cells_of(path) == CLEAN[:2]


def test_a_unit_packs_the_workbook_once(excel, path, monkeypatch):
    packings = []
    pack = Package.to_bytes
    monkeypatch.setattr(Package, "to_bytes", lambda *given: packings.append(1) or pack(*given))
    for run in range(2):
        with excel.unit():
            for number in range(60):
                key = float(run * 60 + number)
                excel.put(path, "mode=append", f"S{number % 20}", k=[key], v=[key / 7])
        assert len(packings) == run + 1
    assert excel.rows(path, "S3") == [(key, key / 7) for key in range(3, 120, 20)]


def test_a_named_range_grows_and_shrinks_among_its_neighbours(excel, path):
    cells = [["Title"], *(["left", *row, "right"] for row in CLEAN), [], [None, "below"]]
    write_workbook(path, {"Data": sheet_xml(cells)}, {"plan": "Data!$B$2:$C$4"})

    def extent():
        return openpyxl.load_workbook(path).defined_names["plan"].attr_text

    excel.put(path, "mode=append", "plan", k=["c"], v=[3.0])
    assert (extent(), excel.rows(path, "plan")[-1]) == ("Data!$B$2:$C$5", ("c", 3))
    with pytest.raises(TableError, match="cell B6 is in the way"):
        excel.put(path, "mode=append", "plan", k=["d"], v=[4.0])
    with pytest.raises(TableError, match="cell D2 is in the way"):
        excel.put(path, "plan", k=["d"], v=[4.0], w=[5.0])
    excel.put(path, "plan", k=["z"], v=[9.0])
    assert extent() == "Data!$B$2:$C$3"
    assert cells_of(path)[1:] == [
        ["left", "k", "v", "right"],
        ["left", "z", 9, "right"],
        ["left", None, None, "right"],
        [None] * 4,
        [None, "below", None, None],
    ]


def test_a_spelled_out_range_keeps_its_bounds_formulas_and_merges(excel, path):
    cells = [[None, None, Raw("><f>1</f><v>1</v>")]]
    merged = '<mergeCells><mergeCell ref="D2:E2"/></mergeCells>'
    write_workbook(path, {"Data": sheet_xml(cells, merged)})
    for target, message in {
        "Data!A1:A2": "need A1:A3, but the range is A1:A2",
        "Data!C1:C9": "cell C1 holds a formula",
        "Data!E1:E9": "merged cells D2:E2",
    }.items():
        with pytest.raises(TableError, match=message):
            excel.put(path, target, k=["a", "b"])
    excel.put(path, "Data!B2:B9", k=["a", "b"])
    assert [row[1] for row in cells_of(path)] == [None, "k", "a", "b"]


@pytest.mark.parametrize("target", ["Plan", "Data"])
def test_an_excel_table_keeps_its_header_and_is_resized(excel, path, target):
    book = workbook_with([["Title"], *CLEAN])
    book.active.add_table(Table(displayName="Plan", ref="A2:B4"))
    book.save(path)

    def extent():
        table = openpyxl.load_workbook(path).active.tables["Plan"]
        assert table.autoFilter.ref == table.ref
        return table.ref

    excel.put(path, "mode=append", target, v=[3.0], k=["c"])
    assert (extent(), cells_of(path)[-1]) == ("A2:B5", ["c", 3])
    excel.put(path, target, k=[], v=[])
    assert (extent(), excel.rows(path, "Plan")) == ("A2:B3", [])
    excel.put(path, "mode=append", target, k=["z"], v=[9.0])
    assert cells_of(path) == [["Title", None], ["k", "v"], ["z", 9]]
    for columns, message in (({"k": []}, "write all its columns"), ({"x": []}, "no column for x")):
        with pytest.raises(TableError, match=message):
            excel.put(path, target, **columns)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("x" * 32, "1 to 31 characters"),
        ("", "1 to 31 characters"),
        ("a/b", "because of the '/'"),
        ("x[1]", r"because of the '\['"),
        ("'a'", "because of the"),
        ("history", "keeps that name"),
    ],
)
def test_a_bad_sheet_name_is_found_before_the_solve(excel, path, name, message):
    with pytest.raises(TableError, match=message):
        excel.probe([str(path), name], ["k"])
    assert not path.exists()


def test_limits(excel, path):
    with pytest.raises(TableError, match="longer than a cell's 32,767"):
        excel.put(path, "Data", k=["x" * 32_768])
    for suffix in (".xls", ".xlsm"):
        with pytest.raises(TableError, match=r"only \.xlsx workbooks"):
            excel.put(path.with_suffix(suffix), "Data", k=["a"])
    with pytest.raises(TableError, match="unexpected argument 'more'"):
        excel.put(path, "Data", "more", k=["a"])
    write_workbook(path, {"Data": sheet_xml([])}, {"last": "Data!$A$1048575"})
    with pytest.raises(TableError, match="a sheet has 1,048,576 rows"):
        excel.put(path, "last", k=["a", "b"])
    excel.put(path, "last", k=["a"])
    assert excel.rows(path, "last", fields=["k"]) == [("a",)]


def test_a_workbook_saved_meanwhile_is_not_overwritten(excel, path):
    excel.put(path, "Data", k=["a"])

    def write_while_another_saves():
        with excel.unit():
            excel.put(path, "Other", k=["b"])
            write_workbook(path, {"Data": sheet_xml(CLEAN)})

    with pytest.raises(TableError, match="changed"):
        write_while_another_saves()
    assert cells_of(path) == CLEAN
