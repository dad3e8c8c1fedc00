"""Long integer keys and far dates go through every driver unchanged.

The tables are seeded and inspected without the driver under test.
"""

import csv
import datetime as dt
import json
from decimal import Decimal
from itertools import count

import deltalake
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from dbfread import DBF
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

import mathprog_io
from tests.support.effort import usually
from tests.support.file_tables import dbf_bytes
from tests.support.routes import FEWER_PAIRS, open_route

pytestmark = pytest.mark.slow

EDGES = [2**53 - 1, 2**53, 2**53 + 1, 2**60, 2**60 + 1, 2**63 - 1]
SIGNED = st.integers(-(2**63), 2**63 - 1) | st.integers(2**53 - 2, 2**63 - 1)
# SQLite has these as text, and by design -d takes short digits in a text column for a number.
UNSIGNED = st.integers(10**16, 2**64) | st.integers(2**63, 2**64)
FAR_DATES = [
    *(dt.date.min, dt.date(99, 1, 2), dt.date(1582, 10, 10), dt.date(1899, 12, 30)),
    *(dt.date(1900, 2, 28), dt.date(1900, 3, 1), dt.date(2262, 4, 12), dt.date.max),
]


def lists_of(keys):
    return st.lists(keys, min_size=1, max_size=8, unique=True)


INTEGERS, DATES = lists_of(SIGNED) | lists_of(UNSIGNED), lists_of(st.dates())
few = settings(
    max_examples=usually(1, thorough=5),  # beside the five that are written out
    deadline=None,
    database=None,
    derandomize=True,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],  # each example has new tables
)
NUMBERS = count()


def integers_and_dates(test):
    for keys in (
        [*EDGES, 793703496624281984],
        [-(2**63), 7],
        [2**63, 2**64 - 1],
        [2**64],
        FAR_DATES,
    ):
        test = example(keys=keys)(test)
    return few(given(keys=INTEGERS | DATES)(test))


def spelt(key):
    """A key in full, whatever type a store or a result has for it."""
    if isinstance(key, dt.datetime) and key.time() == dt.time():
        key = key.date()
    if isinstance(key, str) and "e+" in key:  # as glpsol writes it, which must then be exact
        return f"{Decimal(key):f}"
    return str(int(key)) if isinstance(key, float) else str(key)


def as_records(keys):
    return {spelt(key): place + 0.5 for place, key in enumerate(keys)}


def is_date(keys):
    return isinstance(keys[0], dt.date)


class FileStore:
    """A folder, whose table `p` has the fields `k` and `p`."""

    def __init__(self, driver, folder):
        self.driver, self.root = driver, folder

    def seed(self, keys):
        """Returns the table's arguments, and its location for -d."""
        self.folder = self.root / str(next(NUMBERS))
        self.folder.mkdir()
        rows = [(key, place + 0.5) for place, key in enumerate(self.stored(keys))]
        path = self.folder / f"p.{SUFFIXES[self.driver]}"
        getattr(self, f"_seed_{path.suffix[1:]}")(path, keys, rows)
        return self._arguments(path, []), path if self.driver == "Excel" else self.folder

    def stored(self, keys):
        """The keys as the table has them. Excel has long ids and early dates as text."""
        if self.driver != "Excel":
            return keys
        if is_date(keys):
            return [key if key >= dt.date(1900, 3, 1) else str(key) for key in keys]
        return [key if abs(key) < 10**15 else str(key) for key in keys]

    def outputs(self, keys):
        """The arguments of each way to write, and a function that gives what it has stored."""
        path = self.folder / f"out.{SUFFIXES[self.driver]}"
        read = getattr(self, f"_read_{path.suffix[1:]}")
        yield self._arguments(path, ["C(24)N(10,1)"]), lambda: read(path)

    def _arguments(self, path, layout):
        return [self.driver, path, *{"Excel": ["p"], "xBASE": layout}.get(self.driver, [])]

    def _seed_csv(self, path, keys, rows):
        path.write_text("k,p\n" + "".join(f"{key},{value}\n" for key, value in rows))

    def _read_csv(self, path):
        return list(csv.reader(path.read_text().splitlines()))[1:]

    def _seed_dbf(self, path, keys, rows):
        field = ("k", "D", 8) if is_date(keys) else ("k", "N", 20, 0)
        cells = [str(k).replace("-", "") if is_date(keys) else f"{k:20}" for k in keys]
        records = [(k.encode(), b"%10.1f" % v) for k, (_, v) in zip(cells, rows, strict=True)]
        path.write_bytes(dbf_bytes([field, ("p", "N", 10, 1)], records))

    def _read_dbf(self, path):
        return [tuple(record.values()) for record in DBF(path)]

    def _arrow(self, keys, rows, unsigned):
        kind = pa.date32() if is_date(keys) else pa.int64() if max(keys) < 2**63 else unsigned
        column = pa.array(keys, pa.decimal128(20) if 2**64 in keys else kind)
        return pa.table({"k": column, "p": [value for _, value in rows]})

    def _seed_delta(self, path, keys, rows):
        deltalake.write_deltalake(path, self._arrow(keys, rows, pa.decimal128(20)))

    def _read_delta(self, path):
        return [tuple(r.values()) for r in pa.table(deltalake.DeltaTable(path).scan()).to_pylist()]

    def _seed_json(self, path, keys, rows):
        path.write_text(json.dumps([{"k": key, "p": value} for key, value in rows], default=str))

    def _read_json(self, path):
        return [tuple(record.values()) for record in json.loads(path.read_text())]

    def _seed_parquet(self, path, keys, rows):
        pq.write_table(self._arrow(keys, rows, pa.uint64()), path)

    def _read_parquet(self, path):
        return [tuple(row.values()) for row in pq.read_table(path).to_pylist()]

    def _seed_xlsx(self, path, keys, rows):
        book = openpyxl.Workbook()
        book.active.title = "p"
        for row in [("k", "p"), *rows]:
            book.active.append(row)
        book.save(path)

    def _read_xlsx(self, path):
        return list(openpyxl.load_workbook(path)["p"].values)[1:]


SUFFIXES = {
    "CSV": "csv",
    "xBASE": "dbf",
    "Excel": "xlsx",
    "Parquet": "parquet",
    "JSON": "json",
    "Delta": "delta",
}


class DatabaseStore:
    """As `FileStore`. Keys have the database's own type for them."""

    def __init__(self, route):
        self.driver, self.db = route.driver, route.db
        self.start = [route.driver, route.connection]

    def _create(self, table, keys, values):
        if is_date(keys):
            kind = "DATE"
        elif max(keys) < 2**63:
            kind = "BIGINT"
        elif self.db.is_mysql and max(keys) < 2**64:
            kind = "BIGINT UNSIGNED"
        else:
            kind = "TEXT" if self.db.kind == "sqlite" else "DECIMAL(20, 0)"
        rows = ", ".join(f"('{key}', {value})" for key, value in zip(keys, values, strict=False))
        self.db.execute(
            f"DROP TABLE IF EXISTS {table}",
            f"CREATE TABLE {table} (k {kind} PRIMARY KEY, p DOUBLE PRECISION)",
            *[f"INSERT INTO {table} VALUES {rows}"] * bool(rows),
        )

    def seed(self, keys):
        self._create("p", keys, as_records(keys).values())
        return [*self.start, "p"], self.db.url

    def stored(self, keys):
        is_text = self.db.kind == "sqlite" and not is_date(keys) and max(keys) >= 2**63
        return list(map(str, keys)) if is_text else keys

    def outputs(self, keys):
        self.db.execute("DROP TABLE IF EXISTS created")
        self._create("filled", keys, [])
        self._create("merged", keys, [0] * len(keys))
        self._create("updated", keys, [0] * len(keys))
        for table, arguments in {
            "created": ["created"],
            "filled": ["filled"],
            "merged": ["mode=merge", "key=k", "merged"],
            "updated": ["UPDATE updated SET p = ? WHERE k = ?"],
        }.items():
            yield (
                [*self.start, *arguments],
                lambda table=table: self.db.execute(f"SELECT k, p FROM {table}"),
            )


@pytest.fixture(params=[*SUFFIXES, *FEWER_PAIRS])
def store(request, tmp_path, new_database):
    if request.param in SUFFIXES:
        return FileStore(request.param, tmp_path)
    return DatabaseStore(open_route(request.param, new_database))


def quoted(arguments):
    return " ".join(f"'{argument}'" for argument in arguments)


def values(result):
    return dict(result["p"].itertuples(index=False, name=None))


def reading(arguments):
    return f"set k; param p{{k}}; table t IN {quoted(arguments)}: k <- [k], p;"


@integers_and_dates
def test_keys_are_read_and_written_unchanged(store, keys):
    arguments, _ = store.seed(keys)
    model, outputs = reading(arguments) + "solve;", list(store.outputs(keys))
    for place, (target, _) in enumerate(outputs):
        fields = "p[i] ~ p, i ~ k" if "UPDATE" in str(target[-1]) else "i ~ k, p[i] ~ p"
        model += f"table out{place}{{i in k}} OUT {quoted(target)}: {fields};"
    read = values(mathprog_io.loads(model).solve())
    assert {spelt(key): value for key, value in read.items()} == as_records(keys)
    for target, stored in outputs:
        found = sorted((spelt(key), float(value)) for key, value in stored())
        assert found == sorted(as_records(keys).items()), target[2:]


@integers_and_dates
def test_one_table_gives_the_same_by_every_route(store, keys):
    arguments, location = store.seed(keys)
    by_statement = values(mathprog_io.loads(reading(arguments)).solve())
    as_text = values(mathprog_io.loads(reading([*arguments[:2], "text=k", *arguments[2:]])).solve())
    assert as_text == as_records(keys)
    model = mathprog_io.loads("set k; param p{k};")
    members = {"k": list(by_statement)}
    if store.driver != "Delta":  # which only statements read
        assert values(model.solve([members, location])) == by_statement
    keys = store.stored(keys)
    frame = pd.DataFrame({"k": keys, "p": as_records(keys).values()})
    assert values(model.solve({"k": frame["k"], "p": frame})) == by_statement
    assert (
        values(model.solve({"k": keys, "p": dict(zip(keys, frame["p"], strict=True))}))
        == by_statement
    )
