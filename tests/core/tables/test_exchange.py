"""What the core does for every driver: options, values, missing values, errors."""

import datetime as dt
import sys
import traceback
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from mathprog_core.errors import ModelError
from mathprog_core.store.symbols import Symbols
from mathprog_io.plugin import Batch, Coded, Driver, Option, TableError, register_driver
from tests.support.tables import Tables, output


class Memory(Driver):
    options = (Option("colour", "A colour", "red", ("red", "Blue")), Option("note", "Any text"))
    modes = ("append", "merge")

    def read(self, table):
        self.table = table
        return self.yielded

    def write(self, table, batches):
        self.table = table
        self.consume(batches)

    consume = list


@pytest.fixture
def driver(own_registry):
    register_driver("Memory", driver := Memory())
    return driver


@pytest.fixture
def tables():
    return Tables()


@pytest.fixture
def read(driver, tables):
    def read(yielded, *arguments, **fields):
        driver.yielded = yielded
        return tables.read("Memory", "here", *arguments, **fields)

    return read


COLUMNS = {"k": ["a", "b", "c"], "v": [1.5, None, 3]}
SHAPES = {
    "rows": [{"k": "a", "v": 1.5}, {"k": "b"}, {"v": 3, "k": "c", "other": object()}],
    "lists": [Batch(["K", " v "], list(COLUMNS.values()))],
    "numpy": [Batch(["k", "v"], [np.array(COLUMNS["k"]), np.array([1.5, np.nan, 3])])],
    "bytes": [Batch(["k", "v"], [np.array(COLUMNS["k"], "S"), np.array([b"1.5", b"", b"3"])])],
    "coded bytes": [
        Batch(["k", "v"], [Coded(np.array([b"c", b"b", b"a"]), [2, 1, 0]), COLUMNS["v"]])
    ],
    "masked": [Batch(["k", "v"], [COLUMNS["k"], np.ma.array([1.5, 9, 3], mask=[0, 1, 0])])],
    "coded": [Batch(["k", "v"], [COLUMNS["k"], Coded(["unused", 3, None, "1.5"], [3, 2, 1])])],
    "frame": [pd.DataFrame(COLUMNS)],
    "bare frame": pd.DataFrame(COLUMNS).set_index("k"),
    "nullable frame": [pd.DataFrame(COLUMNS).astype({"k": "category", "v": "Float64"})],
    "arrow": [pa.record_batch(COLUMNS)],
    "arrow slices": [pa.record_batch(COLUMNS).slice(0, 1), pa.table(COLUMNS).slice(1)],
    "arrow chunks": pa.concat_tables([pa.table(COLUMNS).slice(0, 2), pa.table(COLUMNS).slice(2)]),
    "mixed": [{"k": "a", "v": 1.5}, pd.DataFrame({"k": ["b"], "v": [None]}), {"k": "c", "v": 3}],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_reads_alike(read, shape):
    assert read(SHAPES[shape]) == [("a", 1.5), ("b", None), ("c", 3)]


def arrow_array(values):
    if isinstance(values[0], uuid.UUID):  # an older pyarrow does not infer this type
        return pa.array([value and value.bytes for value in values], pa.uuid())
    return pa.array(values)


@pytest.mark.parametrize("column_of", [list, arrow_array, pd.Series])
@pytest.mark.parametrize(
    ("value", "symbol"),
    [
        *[
            ("007", "007"),
            ("", ""),
            (7, 7),
            (True, 1),
            (Decimal("2.50"), 2.5),
            (b"caf\xc3\xa9", "café"),
        ],
        (float("-inf"), -sys.float_info.max),
        (dt.date(2020, 1, 2), "2020-01-02"),
        (dt.datetime(2020, 1, 2, 3, 4, 5), "2020-01-02 03:04:05"),
        (dt.time(3, 4), "03:04:00"),
        (dt.timedelta(hours=-26, seconds=-1), "-26:00:01"),
        (uuid.UUID(int=1), "00000000-0000-0000-0000-000000000001"),
    ],
)
def test_value(read, column_of, value, symbol):
    batch = Batch(["s"], [column_of([value, None])])
    assert read([batch], keys=[], symbolic=["s"], numeric=[]) == [(symbol,), (None,)]


def test_numeric_field_takes_numbers_as_text(read):
    values = [" 1.5 ", "", Decimal(2), False, np.int8(3), pd.NA]
    assert read([Batch(["v"], [values])], keys=[]) == [(1.5,), (None,), (2,), (0,), (3,), (None,)]


def test_one_field_serves_twice(read):
    assert read([{"k": "1"}], numeric=["k"]) == [("1", 1)]


LONG = 2**53 + 1


@pytest.mark.parametrize(
    "keys",
    [
        *([1, LONG], [1.0, np.int64(LONG)], [1, Decimal(f"{LONG}.00")]),
        *(np.array([1, LONG]), np.array([1, LONG], np.uint64), Coded([LONG, 1], [1, 0])),
        *(pa.array([1, LONG]), pd.array([1, LONG], "Int64")),
    ],
)
def test_a_key_that_no_double_holds_is_its_digits(read, tables, keys):
    assert read([Batch(["k"], [keys])], "text=k", numeric=[]) == [("1",), (str(LONG),)]
    assert not tables.warnings
    assert read([Batch(["k"], [keys])], numeric=["k"]) == [(1, 1), (str(LONG), 2**53)]
    [warning] = tables.warnings
    assert f"here, row 2: {LONG} in field k has more digits than a number holds" in warning


def test_a_long_symbolic_value_beside_a_blank(read):
    batch = Batch(["k", "v"], [[1, 2], [np.nan, LONG]])
    assert read([batch], symbolic=["v"], numeric=[]) == [(1, None), (2, str(LONG))]


def test_decimals_are_numbers_unless_they_would_lose_digits(read):
    keys = list(map(Decimal, ["0.10", "0.30000000000000004", "1E+2", "0.12345678901234567891"]))
    found = read([Batch(["k"], [keys])], numeric=[])
    assert found == [(0.1,), (0.1 + 0.2,), (100,), ("0.12345678901234567891",)]


@pytest.mark.parametrize("keys", [[1.0, 2.0**60], ["a", 2.0**60]])
def test_a_long_key_that_is_stored_as_a_float_draws_a_warning(read, tables, keys):
    assert read([Batch(["k"], [keys])], "text=k", numeric=[])[1] == (str(2**60),)
    [warning] = tables.warnings
    assert f"row 2: {2**60} in field k is stored as a floating-point number" in warning


@pytest.mark.parametrize(
    ("yielded", "message"),
    [
        ([{"k": 1, "v": 1}, {"k": 2, "v": "x"}], "here, row 2: 'x' in field v is not a number"),
        ([{"k": 1, "v": dt.date(2020, 1, 2)}], "2020-01-02 in field v is not a number"),
        ([{"k": 1, "v": 10**400}], "cannot be held as a number"),
        ([{"k": [1], "v": 1}], r"row 1: \[1\] in field k is neither text nor a number"),
        ([{"k": b"\xff", "v": 1}], "binary data"),
        ([Batch(["k", "v"], [np.array([b"a", b"\xff"]), [1, 2]])], "row 2: .* binary data"),
        ([{"k": 1, "v": 1}, {"k": float("nan"), "v": 1}], "row 2: key field k has no value"),
        ([{"k": 1, "v": 1}, {"v": 1}], "row 2: key field k has no value"),
        ([{"k": 1, "w": 1}], "here has no field v"),
        ([{"k": 1, "V": 1, "v ": 2}], "here: field v fits columns 2"),
        ([Batch(["k", "v"], [[1, 2], [1]])], "do not line up"),
        ([("a", 1)], "value of type tuple in place of records"),
        (None, "type NoneType"),
        (
            [{"k": 1, "v": 1}, Batch(["k", "v"], [[2, 1.0], [0, 0]], lambda at: f"cell A{at}")],
            r"here, cell A1: duplicate key 1 in \[k\], first seen at row 1",
        ),
    ],
)
def test_fault(read, yielded, message):
    with pytest.raises(TableError, match=message):
        read(yielded)


def test_exact_name_wins(read):
    assert read([{"K": "no", "k": "yes", "v": 1}]) == [("yes", 1)]


def test_record_without_a_value_gives_no_member(driver, tables):
    driver.yielded = [{"k": 5, "v": None}, {"k": 6, "v": 2}]
    records = tables.records(["Memory", "here"], ["k"], Symbols(), ["v"])
    given = records.given_parameter("v", symbolic=False)
    assert (given.subscripts[0].tolist(), given.values.tolist()) == ([6], [2])
    assert given.origin.locate(0) == "here, row 2"
    assert records.given_set().components[0].tolist() == [5, 6]


def test_reader_is_closed_after_a_fault(read):
    closed = []

    def rows():
        try:
            yield Batch(["k", "v"], [[None], [1]])
        finally:
            closed.append(True)

    with pytest.raises(TableError):
        read(generator := rows())
    assert closed
    assert generator.gi_frame is None


def test_unexpected_exception_keeps_no_secret(read):
    def rows():
        yield {"k": "a", "v": 1}
        raise RuntimeError("lost mysql://ann:" + "hunter" + "2@host/db")

    with pytest.raises(TableError, match="cannot read here: RuntimeError: lost") as caught:
        read(rows())
    assert caught.value.__context__ is caught.value.__cause__ is None
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_options_end_at_the_first_other_argument(read, driver):
    read([], "COLOUR = blue", "note=a=b", "UPDATE t SET", "note=1")
    assert driver.table.options == {"colour": "Blue", "note": "a=b"}
    assert list(driver.table.arguments) == ["UPDATE t SET", "note=1"]
    read([], "t WHERE note=1")
    assert driver.table.options == {"colour": "red"}


def test_modes(tables, driver):
    tables.write("Memory", "here", k=[1], v=[2])
    assert (driver.table.mode, list(driver.table.keys)) == ("append", [])
    tables.write("Memory", "there", "mode=merge", "key=V, k", k=[1, 2], v=[2, 3])
    assert (driver.table.mode, list(driver.table.keys)) == ("merge", ["v", "k"])
    assert tables.exchange.committed == [("here", 1), ("there", 2)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "needs arguments: LOCATION"),
        (["here", "color=red"], r"(?s)has no option color.*Did you mean colour"),
        (["here", "colour=green"], r"(?s)cannot be 'green'.*red, Blue"),
        (["here", "note=a", "note=b"], "given twice"),
        (["here", "mode=replace"], "mode cannot be 'replace'"),
        (["here", "mode=merge"], "needs the fields"),
        (["here", "mode=merge", "key=z"], "key z is not among"),
        (["here", "key=k"], "only with mode=merge"),
        (["here", "t", "mode=merge"], "right after the first argument"),
    ],
)
def test_bad_arguments(tables, driver, arguments, message):
    with pytest.raises(TableError, match=message):
        tables.write("Memory", *arguments, k=[1])


def test_direction_is_checked(tables, read):
    with pytest.raises(TableError, match="mode is for table OUT only"):
        read([], "mode=append")
    register_driver("Reader", Driver)
    with pytest.raises(TableError, match="Reader driver can only read"):
        tables.write("Reader", "here", k=[1])


def test_driver_cannot_swallow_the_models_error(tables, driver):
    def batches():
        yield [np.ones(1)]
        raise ModelError("division by zero")

    def swallow(batches):
        with pytest.raises(ModelError):
            list(batches)

    driver.consume = swallow
    with pytest.raises(ModelError, match="division by zero"):
        tables.exchange.write(output(["Memory", "here"], ["k"]), batches())
    assert tables.exchange.committed == []


def test_failure_of_the_rows_is_not_blamed_on_the_driver(tables, driver):
    with pytest.raises(ZeroDivisionError):
        tables.exchange.write(output(["Memory", "here"], ["k"]), ([1 / n] for n in [0]))


def test_driver_cannot_leave_rows_unwritten(tables, driver):
    driver.consume = id
    with pytest.raises(TableError, match="left rows unwritten"):
        tables.write("Memory", "here", k=[1])


def test_a_driver_that_exits_is_an_error(driver):
    driver.yielded = map(sys.exit, [0])
    with pytest.raises(TableError, match="cannot read there: SystemExit"):
        Tables().read("Memory", "there")


def test_an_option_after_other_arguments_is_an_error(driver):
    with pytest.raises(TableError, match="colour=red must come right after the first argument"):
        Tables().read("Memory", "there", "t", "colour=red")


def test_a_wide_query_that_yields_nothing_has_no_records(driver, tables):
    driver.yielded, driver.columns = [], lambda table: None
    records = tables.records(["Memory", "here", "wide=y"], ["k", "y"], Symbols(), ["v"])
    values = records.given_parameter("v", symbolic=False).values
    assert (len(values), values.dtype) == (0, float)
