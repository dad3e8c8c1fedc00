"""A key beyond 2^53 finds its own row, or is refused. An UPDATE that finds none says so."""

import pytest

from mathprog_io.plugin import TableError
from tests.support.overlap import model_of
from tests.support.routes import Route, only_on

ROUND = 2**60  # A double holds this one, and stands for its neighbours too.
UPDATE = "UPDATE t SET v = ? WHERE k = ?"
ROUNDED = "a key so long that it may have been rounded"


def seed(route, keys, declared="BIGINT"):
    rows = ", ".join(f"({key}, 0)" for key in keys)
    route.db.execute(f"CREATE TABLE t (k {declared}, v INT)", f"INSERT INTO t VALUES {rows}")


def changed(route):
    return [int(k) for k, v in route.db.rows("t") if v]


@pytest.mark.parametrize("declared", ["BIGINT", "DECIMAL(20, 0)"])
def test_digits_find_their_own_row(route, declared):
    seed(route, [ROUND + n for n in range(7)], declared)
    route.put(UPDATE, v=[1, 1], k=[float(ROUND), str(ROUND + 1)])
    route.put("UPDATE t AS a SET v = ? WHERE (a.k = ?)", v=[1], k=[str(ROUND + 2)])
    route.put("UPDATE t SET v = ? WHERE k IN (?, ?)", v=[1], k=[str(ROUND + 3)], o=["7"])
    route.put("mode=merge", "key=k", "t", k=[str(ROUND + 4), str(ROUND + 9)], v=[1, 1])
    text = f"param id symbolic := '{ROUND + 5}';"
    text += "table i IN {db} 'bind=id' 'UPDATE t SET v = 1 WHERE k = :id;' 'SELECT 1 AS k': [k];"
    model_of(route, text).solve()
    assert (changed(route), route.notices) == ([ROUND + n for n in (0, 1, 2, 3, 4, 5, 9)], [])


@only_on("mariadb", "postgresql", "duckdb")
def test_many_keys_up_to_2_to_the_64_are_written_and_read(route):
    declared = {"postgresql": "NUMERIC(20)", "duckdb": "UBIGINT"}.get(route.db.kind)
    route.db.execute(f"CREATE TABLE t (k {declared or 'BIGINT UNSIGNED'}, v BIGINT)")
    many = range(1, 600)
    k = [7.0, 2.0**63, *(str(2**64 - n) for n in many)]
    v = [None, float(ROUND), *(str(ROUND + n) for n in many)]
    route.put("t", k=k, v=v)
    expected = sorted((int(a), b and int(b)) for a, b in zip(k, v, strict=True))
    assert (route.db.rows("t"), route.notices) == (expected, [])
    text = "set K; param v{K} symbolic default ''; table t IN {db} 'text=k,v' 't': K <- [k], v;"
    output = model_of(route, text + "printf {k in K} '%s:%s ', k, v[k];").solve().output
    assert set(output.split()) == {f"{a}:{b or ''}" for a, b in expected}


@pytest.mark.parametrize(
    "arguments",
    [[UPDATE], ["mode=merge", "key=k", "t"], ["UPDATE t SET v = ? WHERE k + 0 = ?"]],
    ids=["update", "merge", "expression"],
)
def test_a_number_that_may_be_its_neighbour_is_refused(route, arguments):
    seed(route, [ROUND, ROUND + 1])
    with pytest.raises(TableError, match=f"row 2: {ROUND} in field k is {ROUNDED}"):
        route.put(*arguments, v=[1, 1], k=[7, float(ROUND + 1)])
    assert changed(route) == []


def test_a_long_number_serves_if_one_row_alone_can_be_meant(route):
    seed(route, [ROUND, 2 * ROUND])
    route.put(UPDATE, v=[1], k=[float(ROUND)])
    route.put("mode=merge", "key=k", "t", v=[1], k=[2.0 * ROUND])
    with pytest.raises(TableError, match=ROUNDED):
        route.put("mode=merge", "key=k", "t", v=[1], k=[4.0 * ROUND])
    assert changed(route) == [ROUND, 2 * ROUND]


@pytest.mark.parametrize(
    "statement",
    [
        "table i IN {db} 'bind=id' 'DELETE FROM t WHERE k = :id;' 't': [k];",
        "table o{1..1} OUT {db} 'bind=id' 'UPDATE t SET v = ? WHERE k = :id': 1 ~ v;",
        "table o{1..1} OUT {db} 'INSERT OR REPLACE INTO t VALUES (?, 1)': id ~ k;",
    ],
)
def test_other_ways_to_a_rounded_key(sqlite, statement):
    route = Route("SQL", sqlite)
    seed(route, [ROUND, ROUND + 1], "INTEGER PRIMARY KEY")
    with pytest.raises(TableError, match=ROUNDED):
        model_of(route, f"param id := {ROUND + 1};{statement}").solve()
    assert sqlite.rows("t") == [(ROUND, 0), (ROUND + 1, 0)]


def test_a_column_without_a_type_keeps_its_integers(sqlite):
    route = Route("SQL", sqlite)
    seed(route, [ROUND + 1], "")
    route.put("mode=merge", "key=k", "t", k=[str(ROUND + 1)], v=[1])
    assert sqlite.rows("t") == [(ROUND + 1, 1)]


@pytest.mark.parametrize(("declared", "key"), [("REAL", ROUND + 1), ("INTEGER", 2**63 + 1)])
def test_a_column_that_would_round_the_digits_is_refused(sqlite, declared, key):
    route = Route("SQL", sqlite)
    route.seed([], k=declared)
    with pytest.raises(TableError, match=f"'{key}' in field k would lose digits"):
        route.put("t", k=[str(key)], v=[1])


def test_an_update_that_matches_no_row_draws_a_warning(route):
    seed(route, [1, 1, 1, 2])
    route.put(UPDATE, v=[0, 5], k=[1, 2])  # The first changes nothing, but it matches.
    assert route.notices == []
    route.put("UPDATE t SET v = (SELECT ? WHERE 1 = 1) WHERE k = ?", v=[6, 7, 8], k=[1, 3, 4])
    [notice] = route.notices
    assert notice.endswith("the UPDATE matches no row for (v=7, k=3), nor for 1 more")
    assert route.db.rows("t") == [(1, 6)] * 3 + [(2, 5)]


def test_the_first_and_last_days_go_in_and_out(route):
    days = ["0001-01-01", "0069-02-03", "1582-10-10", "9999-12-31"]
    times = [f"{day} 23:59:58" for day in days]
    route.seed([], k="DATE", v="DATETIME" if route.db.is_mysql else "TIMESTAMP")
    route.put("t", k=days, v=times)
    assert sorted(route.get("t")) == list(zip(days, times, strict=True))


@only_on("mariadb")
@pytest.mark.parametrize(
    ("test", "is_exact"), [("k + 0 = {}", False), ("k + 0 = CAST({} AS DECIMAL(20))", True)]
)
def test_digits_that_mysql_may_compare_as_a_double_get_a_warning(route, test, is_exact):
    seed(route, [ROUND, ROUND + 1])
    route.put("UPDATE t SET v = ? WHERE " + test.format("?"), v=[1], k=[str(ROUND + 1)])
    text = f"param id symbolic := '{ROUND + 1}'; set K;"
    text += f"table i IN {{db}} 'bind=id' 'SELECT v FROM t WHERE {test.format(':id')} LIMIT 1':"
    warnings = [*route.notices, *model_of(route, text + " K <- [v];").solve().warnings]
    assert str(warnings).count("may match its neighbours") == (0 if is_exact else 2)
    assert not is_exact or changed(route) == [ROUND + 1]
