import datetime
import re
import zipfile
from string import ascii_uppercase

import openpyxl
import pytest
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.table import Table

from mathprog_io.plugin import TableError
from tests.support.file_tables import FileTables
from tests.support.workbooks import Raw, cell_xml, change_parts, parts_of, sheet_xml, write_workbook

CLEAN = [["k", "v"], ["a", 1], ["b", 2]]
AB = [("a", 1), ("b", 2)]


@pytest.fixture
def excel():
    return FileTables("Excel")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


@pytest.fixture
def read(excel, path):
    def rows(cells, *options, tail="", fields=("k",), numeric=("v",)):
        write_workbook(path, {"Data": sheet_xml(cells, tail)})
        return excel.rows(path, *options, "Data", fields=fields, numeric=numeric)

    return rows


@pytest.mark.parametrize(
    "cells",
    [
        [["Costs, 2030"], ["Source:", "survey"], [], *CLEAN],
        [["v"], *CLEAN],
        [[], *([None, None, *row] for row in CLEAN)],
        [CLEAN[0], [], CLEAN[1], [" ", "\xa0"], CLEAN[2], [], [Raw(' s="0">')]],
        [[" K ", "V"], *CLEAN[1:]],
        [["v", None, "other", "k"], [1, None, 0, "a"], [2, None, 0, "b"]],
        [[*CLEAN[0], None, "Notes"], *CLEAN[1:], [None, None, None, "check these"]],
        [CLEAN[0], ["a", "1"], ["b", " 2.0 "]],
        [CLEAN[0], ["a", Raw("><f>0+1</f><v>1</v>")], [Raw(' t="str"><f>"b"</f><v>b</v>'), 2]],
        [[*CLEAN[0], "x"], ["a", 1, Raw(' t="e"><v>#N/A</v>')], ["b", 2, Raw("><f>1</f>")]],
        [[*CLEAN[0], "x"], ["a", 1, Raw(' t="e"><v>#SPILL!</v>')], ["b", 2, ' t="e" <f>']],
    ],
    ids=[
        *("title", "title like a field", "offset", "blank rows", "header spelling", "gap"),
        *("notes beside", "numbers as text", "formulas", "unread faults", "unread newer errors"),
    ],
)
def test_sheets_as_people_keep_them(excel, read, cells):
    assert read(cells) == AB
    assert not excel.notices


def test_a_title_that_names_the_only_field(read):
    assert read([["K"], [], *CLEAN], numeric=()) == [("a",), ("b",)]
    assert read([["k"], ["a"], ["k"]], numeric=()) == [("a",), ("k",)]


def test_a_year_can_name_a_column(read):
    assert read([["k", 2030], ["a", 1]], numeric=["2030"]) == [("a", 1)]


def test_blank_cells(read):
    cells = [CLEAN[0], ["a"], ["b", Raw(' t="str"><f>""</f><v></v>')], ["c", " "]]
    assert read(cells) == [("a", None), ("b", None), ("c", None)]
    with pytest.raises(TableError, match=r"book.xlsx\[Data\], row 5: key field k has no value"):
        read([["Title"], *CLEAN, [None, 3]])


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (' t="e"><f>1/0</f><v>#DIV/0!</v>', "holds the error #DIV/0!"),
        (' t="e"><v>#N/A</v>', "holds the error #N/A"),
        (' t="e"><v>#CALC!</v>', "holds the error #CALC!"),
        ("><f>1+1</f>", "no stored result"),
        ("><f>1+1</f><v/>", "no stored result"),
        ("><f>1+1</f><v></v>", "no stored result"),
        ('><f t="shared" si="0"/>', "no stored result"),
    ],
)
@pytest.mark.parametrize("key", ["c", None])
def test_a_faulty_cell_is_never_a_missing_value(read, cell, message, key):
    with pytest.raises(TableError, match=rf"\[Data\]: cell B4, field v: .*{message}"):
        read([*CLEAN, [key, Raw(cell)]])


def test_a_placeholder_zero_is_not_a_result(excel, read, path):
    assert read([CLEAN[0], ["a", Raw("><f>1-1</f><v>0</v>")]]) == [("a", 0)]
    settings = b'<calcPr calcId="124519" fullCalcOnLoad="1"/>'
    workbook = re.sub(rb"<calcPr[^>]*>", settings, parts_of(path)["xl/workbook.xml"])
    change_parts(path, {"xl/workbook.xml": workbook})
    with pytest.raises(TableError, match="no stored result"):
        excel.rows(path)


def test_dates_times_and_logicals(excel, path):
    values = {
        "2020-01-02": datetime.date(2020, 1, 2),
        "2020-01-02 03:04:05": datetime.datetime(2020, 1, 2, 3, 4, 5),
        "03:04:05": datetime.time(3, 4, 5),
        "30:00:00": datetime.timedelta(hours=30),
        1: True,
    }
    for expected, value in values.items():
        book = openpyxl.Workbook()
        book.active.append(["k"])
        book.active.append([value])
        book.save(path)
        assert excel.rows(path, fields=["k"]) == [(expected,)]


def test_midnight_keeps_its_time_among_other_hours(excel, path):
    book = openpyxl.Workbook()
    for value in ("k", datetime.datetime(2020, 1, 2), datetime.datetime(2020, 1, 2, 1)):
        book.active.append([value])
    book.save(path)
    assert excel.rows(path, fields=["k"]) == [("2020-01-02 00:00:00",), ("2020-01-02 01:00:00",)]


def test_keys_that_are_numbers_stored_as_text(excel, read):
    cells = [CLEAN[0], [2030, 1], ["2040", 2], ["007", 3]]
    assert read(cells, "numeric_text=number") == [(2030, 1), (2040, 2), ("007", 3)]
    assert read(cells, "numeric_text=symbol") == [(2030, 1), ("2040", 2), ("007", 3)]
    assert not excel.notices
    assert read(cells) == [(2030, 1), ("2040", 2), ("007", 3)]
    assert read([CLEAN[0], ["2030", 1]]) == [("2030", 1)]
    mixed, all_text = excel.notices
    assert "'2040' in field k, row 3, is stored as text" in mixed
    assert "'2030' in field k, row 2, is stored as text" in all_text


def test_a_row_of_totals_draws_a_warning(excel, read):
    assert read([*CLEAN, ["Total", 4]]) == [*AB, ("Total", 4)]
    assert not excel.notices
    assert read([*CLEAN, ["Total", 3]]) == [*AB, ("Total", 3)]
    assert "row 4 looks like a total" in excel.notices[0]


def test_a_note_below_the_table_draws_a_warning(excel, read):
    assert read([*CLEAN, [], ["c", 3], ["d"]]) == [*AB, ("c", 3), ("d", None)]
    assert not excel.notices
    assert read([*CLEAN, [], ["Source: survey"]]) == [*AB, ("Source: survey", None)]
    assert "row 5 looks like a note" in excel.notices[0]


def test_merged_cells_all_hold_the_value(read):
    tail = '<mergeCells><mergeCell ref="A1:B1"/><mergeCell ref="B3:B4"/></mergeCells>'
    assert read([["Title"], CLEAN[0], ["a", 5], ["b"]], tail=tail) == [("a", 5), ("b", 5)]


@pytest.mark.parametrize("name", ["costs", "COSTS", "'It''s'!B2:C4", "It's!$B$2:$C$4"])
def test_ranges(excel, path, name):
    cells = [["k", "v", "k"], *(["x", *row] for row in CLEAN), ["x", "Total", 3]]
    write_workbook(path, {"It's": sheet_xml(cells)}, {"costs": "'It''s'!$B$2:$C$4"})
    assert excel.rows(path, name) == AB


def test_whole_columns_and_names_local_to_a_sheet(excel, path):
    book = openpyxl.Workbook()
    for title, value in (("One", 1), ("Two", 2)):
        sheet = book.create_sheet(title)
        sheet.append(["k", "v"])
        sheet.append(["a", value])
        sheet.defined_names["t"] = openpyxl.workbook.defined_name.DefinedName(
            "t", attr_text=f"{title}!$A:$B"
        )
    book.save(path)
    assert excel.rows(path, "Two!t") == [("a", 2)]
    with pytest.raises(TableError, match="several sheets define the name t"):
        excel.rows(path, "t")


def test_an_excel_table_is_read_without_its_total_row(excel, path):
    book = openpyxl.Workbook()
    for row in [*CLEAN, ["Total", "=SUM(B2:B3)"]]:
        book.active.append(row)
    book.active.add_table(Table(displayName="Costs", ref="A1:B4", totalsRowCount=1))
    book.save(path)
    assert excel.rows(path, "Costs") == AB
    assert excel.rows(path, "Sheet") == AB


def test_prefixes_and_unnumbered_cells(excel, path):
    xml = sheet_xml([*CLEAN, ["c", Raw(' t="e"><v>#REF!</v>')]])
    xml = re.sub(r' r="\w+"', "", re.sub(r"<(/?)", r"<\1x:", xml)).replace("xmlns", "xmlns:x")
    write_workbook(path, {"Data": xml})
    with pytest.raises(TableError, match=r"cell B4, .*#REF!"):
        excel.rows(path)
    excel.put(path, "mode=append", "Data", k=["d"], v=[4.0])
    assert [row[0] for row in openpyxl.load_workbook(path).active.values] == list("kabcd")


def test_backslashes_in_the_names_of_parts(excel, path):
    write_workbook(path, {"Data": sheet_xml(CLEAN)})
    parts = parts_of(path)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name.replace("/", "\\"), content)
    excel.put(path, "New", k=["a"])
    assert excel.rows(path, "Data") == AB
    assert excel.rows(path, "New", fields=["k"]) == [("a",)]


def test_what_is_not_there_is_named(excel, path):
    with pytest.raises(TableError, match=r"book\.xlsx: there is no such file"):
        excel.rows(path)
    sheets = {"Data": sheet_xml([["Title"], ["key", "value"], ["a", 1]]), "Blank": sheet_xml([])}
    write_workbook(path, sheets, {"gone": "#REF!", "rate": "0.05"})
    for name, message in {
        "Dta": "no sheet or range named Dta\n.*Data, Blank, gone, rate",
        "Data": "no field k\n.*key, value",
        "Data!A3:B3": "no row names the field k",
        "Blank": "Blank is blank",
        "gone": "stands for #REF!, which is not a range",
        "rate": "not a range",
    }.items():
        with pytest.raises(TableError, match=message):
            excel.rows(path, name)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_text("k,v\n"),
        lambda path: path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600)),
        lambda path: path.write_bytes(path.read_bytes()[:-40]),
        lambda path: change_parts(path, {"xl/workbook.xml": "<workbook"}),
        lambda path: change_parts(path, {"xl/worksheets/sheet1.xml": sheet_xml(CLEAN)[:-40]}),
    ],
)
def test_a_damaged_workbook_is_neither_read_nor_overwritten(excel, path, damage):
    write_workbook(path, {"Data": sheet_xml(CLEAN)})
    damage(path)
    before = path.read_bytes()
    with pytest.raises(TableError, match=r"not an \.xlsx workbook, or it is damaged"):
        excel.rows(path, "Data")
    with pytest.raises(TableError, match="damaged"):
        excel.put(path, "Data", k=["a"])
    assert path.read_bytes() == before


def times_read(excel, path, values):
    book = openpyxl.Workbook()
    for value in ("k", *values):
        book.active.append([value])
    book.save(path)
    return [key for (key,) in excel.rows(path, fields=["k"])]


def test_hours_that_have_drifted_are_whole(excel, path):
    start, hour = datetime.datetime(2030, 1, 1, 23), datetime.timedelta(hours=1)
    values = [start + n * hour - datetime.timedelta(milliseconds=9 * n) for n in range(4)]
    assert times_read(excel, path, values) == [str(start + n * hour) for n in range(4)]
    clock = [datetime.time(5, 59, 59, 998000), datetime.time(7, 0, 0, 1000)]
    assert times_read(excel, path, clock) == ["06:00:00", "07:00:00"]


@pytest.mark.parametrize("milliseconds", [[500], [998, 1250], [0, 1, 2]])
def test_true_fractions_of_a_second_stay(excel, path, milliseconds):
    start = datetime.datetime(2030, 1, 1, 12)
    values = [start + datetime.timedelta(milliseconds=n) for n in milliseconds]
    assert times_read(excel, path, values) == list(map(str, values))


@pytest.mark.parametrize(
    ("form", "serials", "in_1900", "in_1904"),
    [
        (
            "h:mm",
            [0, 1 / 24, 1, 1.25, -0.25, 365],
            ["00:00:00", "01:00:00", "24:00:00", "30:00:00", "-06:00:00", "8760:00:00"],
            None,
        ),
        ('hh:mm "day"', [0.5, 0.9999999999], ["12:00:00", "24:00:00"], None),
        ("[h]:mm", [1, -0.25], ["24:00:00", "-06:00:00"], None),
        ("mm:ss", [2], ["48:00:00"], None),
        ("h:mm", [45000.25], ["2023-03-15 06:00:00"], ["2027-03-16 06:00:00"]),
        (
            "yyyy-mm-dd",
            [-693593, -1, 1, 59, 61],
            ["0001-01-01", "1899-12-29", "1900-01-01", "1900-02-28", "1900-03-01"],
            ["0005-01-02", "1903-12-31", "1904-01-02", "1904-02-29", "1904-03-02"],
        ),
        (
            "m/d/yy h:mm",
            [-1.25, -1],
            ["1899-12-28 18:00:00", "1899-12-29 00:00:00"],
            ["1903-12-30 18:00:00", "1903-12-31 00:00:00"],
        ),
    ],
)
def test_times_are_read_by_their_format(excel, path, form, serials, in_1900, in_1904):
    for is_1904, expected in enumerate([in_1900, in_1904 or in_1900]):
        save_serials(path, form, serials, is_1904)
        assert excel.rows(path, fields=["k"]) == [(text,) for text in expected]


def save_serials(path, form, serials, is_1904):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1) if is_1904 else book.epoch
    book.active.append(["k"])
    for row, serial in enumerate(serials, 2):
        book.active.cell(row, 1, serial).number_format = form
    book.save(path)


@pytest.mark.parametrize(("serial", "in_1904"), [(0, "1904-01-01"), (60, "1904-03-01")])
def test_days_that_only_excel_has(excel, path, serial, in_1904):
    save_serials(path, "d/m/yyyy", [serial], is_1904=True)
    assert excel.rows(path, fields=["k"]) == [(in_1904,)]
    save_serials(path, "d/m/yyyy", [serial], is_1904=False)
    with pytest.raises(TableError, match=r"cell A2, .* 1900, a date that only Excel has"):
        excel.rows(path, fields=["k"])


def test_long_keys_keep_their_digits(excel, path, read):
    rows = read([CLEAN[0], [2**64 - 1, 2**64 - 1], [2**60, 1], [7, 2]])
    assert rows == [(str(2**64 - 1), 2.0**64), (2**60, 1), (7, 2)]
    excel.put(path, "New", k=[key for key, _ in rows])
    assert excel.rows(path, "New", fields=["k"]) == [(key,) for key, _ in rows]


@pytest.mark.parametrize(
    ("area", "rows", "notice"),
    [
        ("A1:B1", AB, "covers only a header, so the rows below it are read, as far as row 3"),
        ("A1:B2", AB[:1], "ends at row 2, and the filled rows just below it are not read"),
        ("A1:B3", AB, None),
        ("A5:B6", [("c", 3)], None),
        ("A8:B9", [("d", 4)], None),
        ("A10:B10", [], None),
    ],
)
def test_a_range_that_ends_above_filled_rows(excel, path, area, rows, notice):
    cells = [*CLEAN, [], CLEAN[0], ["c", 3], ["Total", 3], CLEAN[0], ["d", 4], CLEAN[0]]
    write_workbook(path, {"Data": sheet_xml(cells)}, {"costs": f"Data!{area}"})
    assert excel.rows(path, "costs") == rows
    assert [notice in text for text in excel.notices] == [True] * bool(notice)


def with_cells(cells, **others):
    """A sheet with these rows, and below them other cells by their references."""
    rows = (
        f'<row r="{at.lstrip(ascii_uppercase)}">{cell_xml(at, others[at])}</row>' for at in others
    )
    start = '<dimension ref="A1:XFD1048576"/><sheetData>'
    xml = sheet_xml(cells).replace("<sheetData>", start)
    return xml.replace("</sheetData>", "".join(rows) + "</sheetData>")


@pytest.mark.parametrize("at", ["D5", "XFD5000", "Z1048576", "XFD1048576"])
@pytest.mark.parametrize(
    "stray", ["x", Raw(' s="0">'), Raw(' t="e"><v>#N/A</v>'), Raw("><f>1</f>")]
)
def test_a_stray_cell_far_away(excel, path, at, stray):
    write_workbook(path, {"Data": with_cells(CLEAN, **{at: stray})})
    assert excel.rows(path) == AB
    excel.put(path, "mode=append", "Data", k=["c"], v=[3.0])
    assert excel.rows(path) == [*AB, ("c", 3)]
    assert f'r="{at}"'.encode() in parts_of(path)["xl/worksheets/sheet1.xml"]


def test_far_cells_keep_their_places(excel, path):
    far = {"XFD900000": "k", "XFD900001": "a", "XFD900002": "b", "XFD1000000": "a"}
    write_workbook(path, {"Data": with_cells([], **far)})
    assert excel.rows(path, "Data!XFC1:XFD999999", fields=["k"]) == [("a",), ("b",)]
    write_workbook(path, {"Data": with_cells(CLEAN, B1048576=3)})
    with pytest.raises(TableError, match="row 1048576: key field k has no value"):
        excel.rows(path)
    with pytest.raises(TableError, match="row 1,048,576 is in use"):
        excel.put(path, "mode=append", "Data", k=["c"], v=[3.0])


def test_cells_scattered_everywhere_are_refused(excel, path):
    diagonal = {f"{get_column_letter(n)}{n}": 1 for n in range(4, 6002, 2)}
    write_workbook(path, {"Data": with_cells(CLEAN, **diagonal)})
    with pytest.raises(TableError, match=r"scattered .* as far as HVT6000"):
        excel.rows(path)


def test_expansion_has_a_limit_that_can_be_raised(excel, path, monkeypatch):
    write_workbook(path, {"Data": sheet_xml(CLEAN)})
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/large.xml", bytes(3_000_000))
    monkeypatch.setenv("MATHPROG_IO_EXPANSION_MB", "1")
    with pytest.raises(TableError, match=r"book\.xlsx: .* MATHPROG_IO_EXPANSION_MB above 1"):
        excel.rows(path)
    monkeypatch.setenv("MATHPROG_IO_EXPANSION_MB", "3")
    assert excel.rows(path) == AB
