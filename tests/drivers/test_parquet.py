import datetime
import decimal
import struct
import subprocess
import sys
import uuid
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mathprog_io.plugin import TableError
from tests.support.file_tables import FileTables
from tests.support.tables import Tables


@pytest.fixture
def parquet():
    return FileTables("Parquet")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t.parquet"


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pa.array([7, None], pa.int8()), 7),
        (pa.array([1.5, float("nan")], pa.float32()), 1.5),
        (pa.array([True, None]), 1),
        (pa.array([decimal.Decimal("1.25"), None]), 1.25),
        (pa.array(["007", None]).dictionary_encode(), "007"),
        (pa.array(["x", None], pa.large_string()), "x"),
        (pa.array([datetime.date(2020, 1, 2), None]), "2020-01-02"),
        (
            pa.array([datetime.datetime(2020, 1, 2, 3, 4, 5), None], pa.timestamp("ns")),
            "2020-01-02 03:04:05",
        ),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_reads_each_type(parquet, path, column, expected):
    table = pa.table({"K": ["a", "b"], "unread": [[1], [2]], "v": column})
    pq.write_table(table, path, row_group_size=1)
    assert parquet.rows(path) == [("a", expected), ("b", None)]


def test_reads_the_index_that_pandas_stored(parquet, path):
    pd.DataFrame({"k": ["a"], "v": [1]}).set_index("k").to_parquet(path)
    assert parquet.rows(path) == [("a", 1)]


def test_reads_a_partitioned_folder_whose_files_differ(parquet, tmp_path):
    for year, columns in ((2030, {"k": ["a"]}), (2040, {"k": ["b"], "v": [1.5]})):
        (tmp_path / f"year={year}").mkdir()
        pq.write_table(pa.table(columns), tmp_path / f"year={year}" / "part.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert parquet.rows(tmp_path, fields=["k", "year", "v"]) == [
        ("a", 2030, None),
        ("b", 2040, 1.5),
    ]
    with pytest.raises(TableError, match="this is a folder"):
        parquet.put(tmp_path, k=["a"])


@pytest.mark.parametrize(
    "keys", [["007", "010"], [2.5, 3.0], [1, 2**40], [False, True], ["Москва", "東 京/x"]]
)
def test_folder_names_keep_the_type_that_pandas_recorded(parquet, tmp_path, keys):
    frame = pd.DataFrame({"k": keys, "год": pd.Categorical(["a", "b"]), "v": [1, 2]})
    frame.to_parquet(tmp_path / "x=1", partition_cols=["год", "k"])
    assert parquet.rows(tmp_path / "x=1") == [(keys[0], 1), (keys[1], 2)]


def test_a_key_in_a_folder_name_that_loses_its_zeros_draws_a_warning(tmp_path):
    (tmp_path / "k=007").mkdir()
    pq.write_table(pa.table({"v": [1]}), tmp_path / "k=007" / "part.parquet")
    tables = Tables()
    assert tables.read("Parquet", str(tmp_path)) == [(7, 1)]
    assert "k=007 is read as a number, and loses its leading zeros" in tables.warnings[0]


@pytest.mark.parametrize(
    ("mark", "message"),
    [
        ("_delta_log/00000000000000000000.json", r'(?s)of a Delta table.*driver "Delta"'),
        ("metadata/00001-a.metadata.json", "(?s)of an Iceberg table.*pyiceberg"),
    ],
)
def test_a_table_with_a_log_is_refused_from_above_and_within(parquet, tmp_path, mark, message):
    table = tmp_path / "orders"
    part = table / "data" / "year=2030" / f"part-{uuid.uuid4()}.parquet"
    parquet.put(part, k=["a"], v=[1.0])
    assert parquet.rows(table) == parquet.rows(part) == [("a", 1)]
    (table / mark).parent.mkdir()
    (table / mark).write_text("{}")
    for location in tmp_path, table, part.parent, part:
        with pytest.raises(TableError, match=message):
            parquet.rows(location)
    with pytest.raises(TableError, match=message):
        parquet.put(table, k=["a"])
    parquet.put(table / "mine.parquet", k=["b"], v=[2.0])
    assert parquet.rows(table / "mine.parquet") == [("b", 2)]


def test_a_missing_field_lists_the_others(parquet, path):
    parquet.put(path, k=["a"], value=[1.0])
    with pytest.raises(TableError, match=r"no field v\n.*k, value"):
        parquet.rows(path)


def test_what_is_not_parquet_is_neither_read_nor_appended_to(parquet, path):
    path.write_text("k,v\na,1\n")
    with pytest.raises(TableError, match=r"t\.parquet: this is not Parquet"):
        parquet.rows(path)
    with pytest.raises(TableError, match="is not Parquet"):
        parquet.put(path, "mode=append", k=["b"], v=[2.0])
    assert path.read_text() == "k,v\na,1\n"


@pytest.mark.parametrize("values", [["a", 1.0], [1.0] * 30_000 + ["a"]], ids=["one batch", "two"])
def test_numbers_and_text_in_one_column_are_refused(parquet, path, values):
    with pytest.raises(TableError, match=r"field k holds both numbers \(1.0\) and text \('a'\)"):
        parquet.put(path, k=values)
    assert not path.exists()


def test_an_empty_table_takes_its_types_from_the_first_append(parquet, path):
    parquet.put(path, k=[], v=[])
    parquet.put(path, "mode=append", v=[1.0], k=["a"])
    parquet.put(path, "mode=append", k=[], v=[])
    assert pq.read_table(path) == pa.table({"k": ["a"], "v": [1.0]})


def test_appending_keeps_the_columns_and_types(parquet, path):
    def table(k, v, note):
        day = pa.array([datetime.date(2020, 1, 2)] * len(k))
        keys = pa.array(k).dictionary_encode()
        return pa.table({"K": keys, "v": pa.array(v, pa.int32()), "day": day, "note": note})

    pq.write_table(table(["a"], [1], ["x"]), path)
    parquet.put(path, "mode=append", k=["b"], v=[2.0], day=["2020-01-02"])
    found, expected = pq.read_table(path), table(["a", "b"], [1, 2], ["x", None])
    assert (found.schema, found.to_pydict()) == (expected.schema, expected.to_pydict())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (pa.array([1]), {"v": [2.5]}, "type int64"),
        (pa.array([1], pa.float32()), {"v": [0.1]}, "would be rounded"),
        (pa.array([True]), {"v": [2.0]}, "would be rounded"),
        (pa.array([1.0]), {"v": ["7"]}, "they are text"),
        (pa.array(["a"]), {"v": [7.0]}, "they are numbers"),
        (pa.array([1.0]), {"w": [7.0]}, "no column for w"),
    ],
)
def test_appending_never_changes_a_value(parquet, path, old, new, message):
    pq.write_table(pa.table({"v": old}), path)
    before = path.read_bytes()
    with pytest.raises(TableError, match=message):
        parquet.put(path, "mode=append", **new)
    assert path.read_bytes() == before


def test_a_second_argument_is_refused(parquet, path):
    with pytest.raises(TableError, match="unexpected argument 'sheet'"):
        parquet.put(path, "sheet", k=["a"])


@pytest.mark.slow
def test_pandas_is_not_imported(path):
    script = f"""
import sys
from mathprog_io._driver_harness import Harness
tables = Harness("Parquet")
for _ in range(2):
    tables.write([{str(path)!r}, "mode=append"], {{"k": [str(_)], "v": [1.0]}})
assert len(tables.read([{str(path)!r}], ["k", "v"])) == 2
assert "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_periods_read_as_pandas_shows_them(parquet, path):
    periods = pd.PeriodIndex(["2030-01", None], freq="M")
    pd.DataFrame({"k": [1, 2], "v": periods}).to_parquet(path)
    assert parquet.rows(path) == [(1, "2030-01"), (2, None)]
    # Where pandas has written nothing, Arrow does not know the type.
    code = "import sys; from mathprog_io._driver_harness import Harness as H;"
    code += "print(H('Parquet').read(sys.argv[1:], ['k', 'v'], []))"
    fresh = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert fresh.stdout.strip() == "[(1.0, '2030-01'), (2.0, None)]"


def test_a_range_index_of_pandas_is_a_column_and_survives_an_append(parquet, path):
    pd.DataFrame({"v": [1.0, 2.0]}, pd.RangeIndex(2030, 2040, 5, name="k")).to_parquet(path)
    assert parquet.rows(path) == [(2030, 1), (2035, 2)]
    assert parquet.rows(path, fields=["k"]) == [(2030,), (2035,)]
    parquet.put(path, "mode=append", k=[2050.0], v=[3.0])
    assert pq.read_table(path).to_pydict() == {"k": [2030, 2035, 2050], "v": [1, 2, 3]}


MOMENTS = ["0001-01-01 00:00:00", "1677-01-01 00:00:00", "9999-12-31 23:59:59"]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "int96"])
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_timestamps_of_every_year(parquet, tmp_path, path, unit, zone):
    moments = list(map(datetime.datetime.fromisoformat, MOMENTS))
    column = pa.array(moments, pa.timestamp(unit.replace("int96", "us"), zone))
    is_old = unit == "int96"
    options = {"use_deprecated_int96_timestamps": is_old, "store_schema": not is_old}
    pq.write_table(pa.table({"k": column}), path, **options)
    for location in path, tmp_path:
        assert [k[:19] for (k,) in parquet.rows(location, fields=["k"])] == MOMENTS
    added = "5000-01-01 00:00:00"
    parquet.put(path, "mode=append", k=[added + "Z" * bool(zone and not is_old)])
    assert [k[:19] for (k,) in parquet.rows(path, fields=["k"])] == [*MOMENTS, added]


def test_a_time_before_1970_as_an_older_arrow_wrote_it(parquet, tmp_path, path):
    """Its INT96 has the next day, and a negative time of day."""
    moments = [datetime.datetime(1960, 1, 2), datetime.datetime(9999, 1, 1)]
    day = 2_440_588 + (moments[0] - datetime.datetime(1970, 1, 1)).days

    def write(moments):
        options = {"compression": "none", "store_schema": False}
        pq.write_table(
            pa.table({"k": moments}), path, use_deprecated_int96_timestamps=True, **options
        )
        right, old = (struct.pack("<qi", time, day) for time in (0, -12 * 3600 * 10**9))
        Path(path).write_bytes(Path(path).read_bytes().replace(right, old))

    write(moments[:1])
    for location in path, tmp_path:
        assert parquet.rows(location, fields=["k"]) == [("1960-01-01 12:00:00",)]
    write(moments)
    with pytest.raises(TableError, match="INT96"):
        parquet.rows(path, fields=["k"])


def test_nanoseconds_stay_and_refuse_a_year_that_they_cannot_hold(parquet, path):
    column = pa.array([1], pa.timestamp("ns"))
    pq.write_table(pa.table({"k": column}), path, use_deprecated_int96_timestamps=True)
    parquet.put(path, "mode=append", k=["2030-01-01 00:00:00"])
    assert pq.read_table(path)["k"][0].value == 1
    with pytest.raises(TableError, match=r"do not fit .* timestamp"):
        parquet.put(path, "mode=append", k=[MOMENTS[-1]])


@pytest.mark.parametrize(
    ("kind", "long"),
    [(pa.int64(), 1 - 2**63), (pa.uint64(), 2**64 - 1), (pa.decimal128(30, 2), 10**25)],
)
def test_long_keys_keep_their_digits(parquet, path, kind, long):
    wholes, keys = [7, 2**60, long], [7.0, 2.0**60, str(long)]
    pq.write_table(pa.table({"k": pa.array(wholes, kind)}), path)
    assert parquet.rows(path, fields=["k"]) == [(key,) for key in keys]
    for some in keys, keys[:2], keys[2:]:
        parquet.put(path, "mode=append", k=some)
    assert pq.read_table(path)["k"].to_pylist() == wholes * 3
    parquet.put(path, k=keys)
    assert pq.read_table(path)["k"].to_pylist() == wholes


@pytest.mark.parametrize("kind", [pa.float64(), pa.int32()])
@pytest.mark.parametrize("others", [[], [7.0]])
def test_a_long_key_is_not_rounded_to_fit(parquet, path, kind, others):
    pq.write_table(pa.table({"k": pa.array([1], kind)}), path)
    with pytest.raises(TableError, match="do not fit"):
        parquet.put(path, "mode=append", k=[str(2**53 + 1), *others])
