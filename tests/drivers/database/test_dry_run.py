"""A dry run leaves every database and file as it was, and says what each table would get."""

import json
from pathlib import Path

import pytest

import mathprog_io
from mathprog_io._cli.commands import dispatch
from mathprog_io.plugin import Driver, TableError, register_driver
from tests.support.routes import only_on

HEAD = "var x >= 1; minimize c: x; set S;"
ROWS = "i~k, 5~v;"


def dry_run(route, statements, **options):
    """OUT and IN stand for themselves with the route's driver and connection."""
    for word in (" OUT ", " IN "):
        statements = statements.replace(word, f"{word}'{route.driver}' '{route.connection}' ")
    return mathprog_io.loads(HEAD + statements).solve(dry_run=True, **options)


def counts(result):
    return [(each["added"], each["replaced"], each["removed"]) for each in result.changes]


def files(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def test_each_mode_is_counted_and_undone(route):
    old = [(1, 0), (2, 0), (9, 0)]
    expected = {
        "'t0'": (3, 0, 0),
        "'mode=replace' 't1'": (3, 0, 3),
        "'mode=replace' 'scope=k' 't2'": (3, 0, 2),
        "'mode=merge' 'key=k' 't3'": (1, 2, 0),
        "'DELETE FROM t4 WHERE k = 9; UPDATE t4 SET v = 1;' 'INSERT INTO t4 VALUES (?, ?)'": (
            3,
            2,
            1,
        ),
        "'DELETE FROM t5 WHERE k = ? AND v < ?'": (0, 0, 2),
        "'UPDATE t6 SET v = ? WHERE k < ?'": (0, 6, 0),
        "'mode=merge' 'key=k' 'made'": (3, 0, 0),
    }
    tables = [f"t{number}" for number in range(7)]
    route.db.execute(
        *(f"CREATE TABLE {name} (k INT, v INT)" for name in tables),
        *(f"INSERT INTO {name} VALUES (1, 0), (2, 0), (9, 0)" for name in tables),
    )
    outputs = (f"table o{n}{{i in 1..3}} OUT {each}: {ROWS}" for n, each in enumerate(expected))
    result = dry_run(route, "solve;" + "".join(outputs))
    assert counts(result) == list(expected.values())
    assert not any(each["untried"] for each in result.changes)
    assert (route.db.tables(), result.written) == (tables, [])
    assert (
        route.db.execute(" UNION ".join(f"SELECT * FROM {t}" for t in tables) + " ORDER BY 1")
        == old
    )
    assert route.db.execute(f"SELECT COUNT(*) FROM {', '.join(tables)}") == [(3**7,)]
    assert result.tables["o0"].to_dict("list") == {"k": [1, 2, 3], "v": [5, 5, 5]}


def test_a_percent_sign_in_a_counted_update_is_text(route):
    route.seed()
    result = dry_run(route, "table a IN 'UPDATE t SET v = 7 WHERE k LIKE ''o%'';' 't': S <- [v];")
    assert counts(result) == [(0, 1, 0)]


def test_what_is_written_above_solve_is_read_back_below_it(route):
    old = route.seed()
    result = dry_run(
        route,
        f"table a{{i in 1..2}} OUT 'made': {ROWS} set T; set U;"
        "table b IN 'UPDATE t SET v = 7;' 't': S <- [v]; solve;"
        "table d IN 'made': T <- [k]; table e IN 't': U <- [v];"
        "printf '%d %d', card(T), sum{u in U} u;",
        save_solution=route.db.url,
    )
    assert (result.output, counts(result)[:2], result.run_id) == (
        "2 7",
        [(2, 0, 0), (0, 1, 0)],
        None,
    )
    assert (route.db.tables(), route.db.rows("t")) == (["t"], old)


@only_on("mariadb")
def test_what_mysql_cannot_undo_is_not_tried(route):
    old = route.seed()
    route.db.execute(
        "CREATE TABLE old_style (k INT, v INT) ENGINE = MyISAM",
        "CREATE TABLE front (k INT, v INT)",
        "CREATE TRIGGER g AFTER INSERT ON front FOR EACH ROW INSERT INTO old_style VALUES (1, 1)",
    )
    outputs = [
        "'TRUNCATE t;' 't'",
        "'old_style'",
        "'front'",
        "'CREATE TABLE u (k INT, v INT);' 'u'",
    ]
    text = "".join(f"table o{n}{{i in 1..3}} OUT {each}: {ROWS}" for n, each in enumerate(outputs))
    result = dry_run(route, text + "table r IN 'DROP TABLE t;' 'old_style': S <- [k];")
    assert [bool(each["untried"]) for each in result.changes] == [True] * 4
    assert "table r cannot see" in result.warnings[0]
    assert (route.db.tables(), route.db.rows("t")) == (["front", "old_style", "t"], old)
    assert route.db.rows("old_style") == []
    assert counts(dry_run(route, text.partition("table o1")[0])) == [(3, 0, 1)]
    with pytest.raises(TableError, match="a dry run cannot run this query"):
        dry_run(route, "table r IN 'CALL p()': S <- [k];")


@only_on("postgresql")
def test_a_write_that_would_fail_at_the_commit_fails(route):
    route.db.execute("CREATE TABLE t (k INT, v INT UNIQUE DEFERRABLE INITIALLY DEFERRED)")
    with pytest.raises(TableError, match="duplicate key"):
        dry_run(route, f"solve; table o{{i in 1..2}} OUT 't': {ROWS}")


@pytest.mark.slow
def test_no_file_changes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    places = [
        "'CSV' 't.csv'",
        "'CSV' 'more.csv' 'mode=append'",
        "'Excel' 't.xlsx' 'mode=append' 'more'",
        "'Parquet' 'more.parquet' 'mode=append'",
        "'JSON' 'more.jsonl' 'mode=append'",
        "'Delta' 'more' 'mode=append'",
        "'Excel' 't.xlsx' 's'",
        "'JSON' 't.json'",
        "'Delta' 'lake/t'",
        "'Parquet' 't.parquet'",
        "'xBASE' 't.dbf' 'N(5)N(5)'",
        "'SQL' 'sqlite:///new/t.db' 'mode=replace' 'PRAGMA journal_mode = WAL; VACUUM;' 't'",
        "'SQL' 'duckdb:///new/t.duckdb' 'mode=replace' 't'",
        "'SQL' 'sqlite:///new/a.db' 'ATTACH ''b.db'' AS b;' 'b.t'",
    ]
    tables = "".join(f"table o{k}{{i in 1..n}} OUT {each}: {ROWS}" for k, each in enumerate(places))
    Path("m.mod").write_text(
        f"{HEAD} param n; printf 'k\\n%d\\n', n > 'out/k.csv'; solve; {tables}"
        "table back IN 'CSV' 'out/k.csv': S <- [k]; check n in S;"
    )
    Path("job.toml").write_text(
        'model = "m.mod"\nsave-solution = "runs"\nreport = "r.html"\nlog = "logs/run.log"\n'
        'output = "o.txt"\nwrite = "w.txt"\nwlp = "p.lp"\ndisplay = "y.txt"\n'
    )
    run = ["run", "--job", "job.toml", "--set"]
    for old_rows in (0, 2):
        if old_rows:
            assert dispatch([*run, "n=2"]) == 0
        before, _ = files(tmp_path), capsys.readouterr()
        assert dispatch([*run, "n=3", "--dry-run", "--json"]) == 0
        assert files(tmp_path) == before
        printed = capsys.readouterr()
        changes = {each.pop("place"): each for each in json.loads(printed.out)["changes"]}
        removed = [each["removed"] for each in changes.values() if each["added"] == 3]
        assert removed[:13] == [old_rows, *[0] * 5, *[old_rows] * 7]
        assert {"r.html", "logs/run.log", "p.lp", "out/k.csv"} < changes.keys()
        assert f"Would write t.csv: 3 added, 0 replaced, {old_rows} removed" in printed.err


def test_a_job_s_dry_run_is_not_passed_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.mod").write_text("param p := 1; printf 'a' > 'a.txt';")
    Path("job.toml").write_text('model = "m.mod"\ndry-run = true\nto = "out"\n')
    before = files(tmp_path)
    assert mathprog_io.load_job("job.toml").solve().changes[0]["place"] == "a.txt"
    assert (dispatch(["export", "--job", "job.toml"]), files(tmp_path)) == (2, before)


def test_another_party_s_driver_is_not_asked_to_write(own_registry):
    class Eager(Driver):
        modes = ("append",)

        def write(self, table, batches):
            pytest.fail("it would write at once")

    register_driver("Eager", Eager())
    result = mathprog_io.loads(f"table o{{i in 1..2}} OUT 'Eager' 'x': {ROWS}").solve(dry_run=True)
    assert (counts(result), "Eager driver" in result.changes[0]["untried"]) == ([(2, 0, 0)], True)
