"""Rows that are no records, doubtful keys, formatted numbers, and the list of all faults."""

import pytest

from mathprog_io.plugin import TableError, parse_number

CLEAN = [["k", "v"], ["a", 1], ["b", 2]]
AB = [("a", 1), ("b", 2)]
PAIRS = [["k", "j", "v"], ["a", "x", 1], ["b", "y", 2]]


def only_note(source):
    [note] = source.warnings
    return note


@pytest.mark.parametrize("label", ["Total", "TOTAL:", "Grand Total", "Summe", "Total supply"])
def test_a_total_is_read_with_a_warning(source, label):
    assert source.rows([*CLEAN, [label, 3]]) == [*AB, (label, 3)]
    assert "looks like a total but is read as a record" in only_note(source)


@pytest.mark.parametrize("row", [["Total", 9], ["Totalizer", 3], ["c", 3], ["Summer", 3]])
def test_a_record_that_only_resembles_a_total(source, row):
    assert source.rows([*CLEAN, row]) == [*AB, tuple(row)]
    assert source.warnings == []


def test_a_total_with_notes_below(sheet):
    sheet.rows([*CLEAN, ["Total", 3], [], ["Figures are rounded"], ["Source: survey"]])
    note, total = sheet.warnings
    assert "4 looks like a total" in total
    assert "6 looks like a note" in note


@pytest.mark.parametrize(
    "rows",
    [
        [CLEAN[0], ["Total", 3], *CLEAN[1:]],
        [["k", "v"], ["a", 33], ["b", 33], ["c", 33], ["Total", 100]],
        [*CLEAN, ["Subtotal", 3], ["c", 4], ["Subtotal 2", 4], ["Total", 7]],
    ],
)
def test_totals_on_top_rounded_and_over_subtotals(source, rows):
    source.rows(rows)
    assert "looks like a total" in only_note(source)


def test_a_total_in_a_list_of_members(source):
    source.rows([*CLEAN, ["Total", 3]], numeric=[])
    assert "looks like a total" in only_note(source)


def test_totals_and_notes_without_a_key_are_left_out(sheet):
    rows = [*PAIRS[:2], ["a Total", None, 1], PAIRS[2], ["Total", None, 3], [], ["From a survey"]]
    assert sheet.rows(rows, keys=["k", "j"]) == [("a", "x", 1), ("b", "y", 2)]
    assert ["left out" in note for note in sheet.warnings] == [True] * 3


def test_a_last_record_without_its_key_is_still_an_error(sheet):
    with pytest.raises(TableError, match="4: key field j has no value"):
        sheet.rows([*PAIRS, ["c"]], keys=["k", "j"])


def test_a_member_named_like_a_total_needs_its_keys_too(sheet):
    with pytest.raises(TableError, match="5: key field j has no value"):
        sheet.rows([*PAIRS, ["Total heat", "x", 1], ["Total heat", None, 4]], keys=["k", "j"])


def test_a_cell_of_several_lines_is_no_gap(sheet):
    assert sheet.rows([["k", "v", "note"], ["a", 1, "x\ny\nz"], ["b", 2]]) == AB
    assert sheet.warnings == []


def test_a_footnote(source):
    assert source.rows([*CLEAN, ["Source: survey", None]]) == [*AB, ("Source: survey", None)]
    assert "looks like a note" in only_note(source)


@pytest.mark.parametrize("label", [None, "-", "Unit", "[-]"])
@pytest.mark.parametrize("unit", ["EUR/t", "-", "%"])
def test_a_row_of_units_is_left_out(sheet, label, unit):
    assert sheet.rows([CLEAN[0], [label, unit], *CLEAN[1:]]) == AB
    assert "2 looks like a row of units, and is left out" in only_note(sheet)


@pytest.mark.parametrize("title", [[], [["Settings"]]])
@pytest.mark.parametrize("header", [["name", "value"], ["k", "v"]])
def test_a_second_table_with_a_header_is_left_out(sheet, title, header):
    assert sheet.rows([*CLEAN, [], *title, header, ["rate", 0.05]]) == AB
    assert "5 looks like the start of another table, and is left out" in only_note(sheet)


@pytest.mark.parametrize("between", [[[], []], [[], ["Settings"]], [[], [], ["Settings"]]])
def test_a_second_block_without_a_header_draws_a_warning(sheet, between):
    assert sheet.rows([*CLEAN, *between, ["rate", 0.05]])[-1] == ("rate", 0.05)
    assert "looks like the start of another table, but is read" in only_note(sheet)


@pytest.mark.parametrize("cell", ["tbd", "n/a", "12 t", "?"])
def test_a_bad_cell_below_a_blank_row_is_no_header(sheet, cell):
    with pytest.raises(TableError, match=r"5: .* is not a number"):
        sheet.rows([*CLEAN, [], ["c", cell], ["d", 4]])


def test_tables_side_by_side(sheet):
    rows = [["plant", "amount", None, "market", "Amount"], ["a", 1, None, "x", 7], ["b", 2]]
    assert sheet.rows(rows, keys=["market"], numeric=["amount"]) == [("x", 7)]
    assert sheet.rows(rows, keys=["plant"], numeric=["Amount"]) == AB
    with pytest.raises(TableError, match="field k fits columns 1"):
        sheet.rows([[*row, None, *row] for row in CLEAN])


def test_a_padded_key(source):
    assert source.rows([["k", "v"], ["a", 1], [" a", 2]]) == [("a", 1), (" a", 2)]
    assert "key ' a' in field k keeps its outer spaces" in only_note(source)


@pytest.mark.parametrize("twin", ["Zu\u0308rich", "Z\xfcrich\u200b"])
def test_keys_that_look_alike(source, twin):
    assert len(source.rows([["k", "v"], ["Z\xfcrich", 1], [twin, 2]])) == 2
    assert "but is another member" in only_note(source)


def test_words_and_numbers_for_no_value(source):
    rows = [["k", "v"], ["a", "n/a"], ["b", "-999"], ["c", "3"]]
    with pytest.raises(TableError, match='"missing=n/a"'):
        source.rows(rows)
    assert source.rows(rows, "missing=N/A,-999") == [("a", None), ("b", None), ("c", 3)]


def test_numbers_stored_as_text(source):
    rows = [["k", "v"], ["2030", "1"], ["999", "2"]]
    if source.kind == "CSV":
        rows = [[f"'{cell}'" for cell in row] for row in rows]
    assert source.rows(rows, "numeric_text=number") == [(2030, 1), (999, 2)]
    assert source.rows(rows, "numeric_text=symbol") == [("2030", 1), ("999", 2)]
    assert source.rows(rows, "text=k") == [("2030", 1), ("999", 2)]
    assert source.warnings == []
    assert source.rows(rows) == [("2030", 1), ("999", 2)]
    assert '"numeric_text=number"' in only_note(source)


def test_text_makes_symbols_of_numbers(source):
    assert source.rows([["k", "v"], [7, 1]], "text=k") == [("7", 1)]


def test_formatted_numbers(source):
    rows = [["k", "v"], ["a", "12%"], ["b", "$1,200.50"], ["c", "(300)"], ["d", "0"]]
    assert source.rows(rows) == [("a", 0.12), ("b", 1200.5), ("c", -300), ("d", 0)]
    assert "12% as 0.12" in only_note(source)


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["1,250.5", "1,250"], [1250.5, 1250]),
        (["1.250,5", "1,250"], [1250.5, 1.25]),
        (["1.200,50 €", "-3,5 €"], [1200.5, -3.5]),
        (["12.345%", "7%"], [0.12345, 0.07]),
        (["1 250", "1.250"], [1250, 1.25]),
    ],
)
def test_a_column_shows_its_decimal_mark(source, texts, numbers):
    rows = source.rows([["k", "v"], *map(list, zip("ab", texts, strict=True))])
    assert [value for _, value in rows] == numbers


@pytest.mark.parametrize("texts", [["12%", "15"], ["1,250", "3"], ["$1,250", "$3"]])
def test_two_readings_are_an_error(source, texts):
    with pytest.raises(TableError, match=r"in field v is ambiguous"):
        source.rows([["k", "v"], *map(list, zip("ab", texts, strict=True))])


@pytest.mark.parametrize(
    ("text", "number"),
    [
        *[("0.7%", 0.007), ("-5 %", -0.05), ("(2.5%)", -0.025), ("-$3", -3), ("$-3", -3)],
        *[("($1,000.00)", -1000), ("$ (4.50)", -4.5), (" $-   ", 0), ("CHF 1'200", 1200)],
        *[("17.25-", -17.25), ("\uff11\uff12\uff0e\uff15", 12.5), ("-1-", None)],
        *[(text, None) for text in ("%", "$", "()", "(-3)", "$5%", "5 kg", "1e3%", "$$5", "-$-3")],
    ],
)
def test_parse_number(text, number):
    assert parse_number(text) == number


def test_all_faults_can_be_listed(sheet):
    faults = sheet.faults = []
    rows = [*CLEAN, ["c", "x"], ["a", 4], [None, 5], ["d", "NA"], ["a", 6], ["e", 7]]
    assert sheet.rows(rows) == [*AB, ("c", None), ("d", None), ("e", 7)]
    assert [(fault.kind, fault.key, fault.place[-1]) for fault in faults] == [
        ("unreadable", ("c",), "4"),
        ("unreadable", ("d",), "7"),
        ("no key", (None,), "6"),
        ("duplicate", ("a",), "5"),
        ("duplicate", ("a",), "8"),
    ]


def test_a_fault_in_a_wide_table_has_the_whole_key(sheet):
    faults = sheet.faults = []
    rows = sheet.rows([["k", 2030, 2040], ["a", "x", 1]], "wide=year", keys=["year", "k"])
    assert rows == [(2040, "a", 1)]
    assert [(fault.field, fault.key) for fault in faults] == [("v", (2030, "a"))]
