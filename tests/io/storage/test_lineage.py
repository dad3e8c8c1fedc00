"""What a stored run records of its inputs, and `replay` and `diff`, which read that."""

import base64
import json
import random
import sqlite3
import zlib
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

import mathprog_io
from mathprog_io import TableError
from mathprog_io._targets.lineage import FIELDS
from tests.support.commands import HARD_OPTIMUM, SHIPPING
from tests.support.stored import AWKWARD, contents

MODEL = mathprog_io.loads(SHIPPING)
SAVING = "--save-solution", "sqlite:///runs.db", "--save-inputs"
STORE = SAVING[1]
FROM_TABLES = """\
set PLANTS; set LANES dimen 2; param supply{PLANTS}; param cost{LANES}; param need default 30;
table plants IN "SQL" "erp" "plants": PLANTS <- [plant], supply;
table lanes IN "SQL" "erp" "SELECT * FROM lanes ORDER BY 1, 2": LANES <- [plant, market], cost;
var ship{LANES} >= 0;
minimize total: sum{(p,m) in LANES} (cost[p,m] + Uniform(0, 0.01)) * ship[p,m];
s.t. limit{p in PLANTS}: sum{(p,m) in LANES} ship[p,m] <= supply[p];
s.t. meet: sum{(p,m) in LANES} ship[p,m] >= need;
solve;
table plan{(p,m) in LANES} OUT "SQL" "erp" "plan": p, m, ship[p,m]~tons;
printf "%g\\n", total > "total.txt";
"""


def cells(changes):
    return [tuple(change.values()) for change in changes]


def query(sql):
    with closing(sqlite3.connect("runs.db")) as database, database:
        return database.execute(sql).fetchall()


def numbers(matrix):
    return [*map(list, matrix.csr), matrix.rows.values.tolist(), matrix.columns.values.tolist()]


def test_a_run_is_replayed_and_compared_once_its_tables_are_gone(place, new_database):
    erp, model = new_database("sqlite"), mathprog_io.loads(FROM_TABLES)
    erp.execute(
        "CREATE TABLE plants AS SELECT 'Lyon' plant, 20 supply UNION SELECT 'Lille', 25",
        "CREATE TABLE lanes (plant, market, cost)",
        "INSERT INTO lanes VALUES ('Lyon', 'Nice', 3), ('Lyon', 7, 4), ('Lille', 'Nice', 9)",
    )
    saving = {"dsn": erp.url, "seed": 5, "save_solution": place.target, "save_inputs": True}
    matrix = model.matrix(dsn=erp.url, seed=5)
    first = model.solve(**saving, scenario="monday")
    erp.execute(
        "UPDATE lanes SET cost = 3.0000000000000004 WHERE cost = 3",
        "UPDATE lanes SET market = '7' WHERE market = 7",
    )
    second = model.solve({"supply[Lyon]": 21}, **saving)
    erp.execute("DROP TABLE plants", "DROP TABLE lanes", "DROP TABLE plan")
    Path("total.txt").unlink()
    before = contents(".")

    again = mathprog_io.replay(place.target, "monday")
    assert (again.same_objective, again.same_matrix) == (True, True)
    assert again.result.objective == first.objective != second.objective
    assert numbers(again.matrix) == numbers(matrix)
    assert again.result["ship"].equals(first["ship"])
    assert mathprog_io.replay(place.target, second.run_id[:-2]).result.objective == second.objective

    found = mathprog_io.diff(place.target, "monday", second.run_id)
    assert cells(found.inputs) == [
        ("LANES", "member", ["Lyon", 7], True, None),
        ("LANES", "member", ["Lyon", "7"], None, True),
        ("cost", "value", ["Lyon", 7], 4, None),
        ("cost", "value", ["Lyon", "Nice"], 3, 3.0000000000000004),
        ("cost", "value", ["Lyon", "7"], None, 4),
        ("supply", "value", ["Lyon"], 20, 21),
    ]
    assert ("ship", "value", ["Lyon", "Nice"], 20, 21) in cells(found.results)
    assert "meet" not in {change["object"] for change in found.results}
    assert (contents("."), erp.tables()) == (before, [])


@pytest.mark.slow
def test_no_cell_limit_cuts_a_text_or_changes_a_symbol(every_place):
    noise = random.Random(1).randbytes(70_000).hex()
    text = f"param long symbolic; param t symbolic := '{noise}'; printf '%s%s', t, long;" + AWKWARD
    model = mathprog_io.loads(text.replace("param long", "solve; param long"))
    data = {"long": f"-\x01é\U0001f600\ud800{noise} "}
    first = model.solve(data, save_solution=every_place.target, save_inputs=True)
    assert mathprog_io.replay(every_place.target, first.run_id).result.output == first.output


def test_every_stored_run_records_its_lineage(command):
    Path("d.dat").write_text(SHIPPING.partition("data;")[2])
    flags = "--set", "cost[Lyon,Nice]=-2", "--set", "fee=3", "--highs", "solver=ipm", "--tmlim", "9"
    done = command("run", "ship.mod", "-d", "d.dat", *SAVING[:2], *flags, "--json")
    assert query("SELECT version, solver, gap, format_version FROM mathprog_lineage") == [
        (mathprog_io.__version__, "highs", 0, 1)
    ]
    rows = query(
        "SELECT kind, name, source, row_count, setting, hash FROM mathprog_reads"
        " JOIN mathprog_inputs ON input_id BETWEEN first_id AND last_id"
    )
    assert {row[:5] for row in rows} == {
        ("text", "model", "ship.mod", None, None),
        ("option", "seed", None, None, "seed = 1"),
        ("option", "time_limit", None, None, "time_limit = 9.0"),
        ("option", "solver_options.solver", None, None, 'solver_options.solver = "ipm"'),
        *(("data", name, "d.dat", 2, None) for name in ("PLANTS", "MARKETS", "supply", "demand")),
        ("data", "cost", "d.dat", 4, None),
        ("amendment", "cost", None, 1, "cost[Lyon,Nice] = -2"),
        ("override", "fee", None, 1, "fee = 3"),
        ("subscript", "ship.1", "PLANTS", None, None),
        ("subscript", "ship.2", "MARKETS", None, None),
    }
    read = json.loads(done.out)["read"]
    assert {(each["name"], each["row_count"], each["hash"]) for each in read} == {
        (name, count, hashed) for _, name, _, count, _, hashed in rows if count
    }
    assert "--save-inputs" in command("replay", STORE, "2").err


def test_json_tells_what_a_run_read_without_a_store(run):
    Path("t.csv").write_text("k,v\na,1\nb,2\n")
    model = 'set K; param v{K}; table t IN "CSV" "t.csv": K <- [k], v;'
    first = json.loads(run(model, "--json", "--check").out)["read"]
    assert [(r["name"], r["statement"], r["source"], r["row_count"]) for r in first] == [
        ("K", "t", "t.csv", 2),
        ("v", "t", "t.csv", 2),
    ]
    Path("t.csv").write_text("v,k\n1.0,a\n3,b\n")
    second = json.loads(run(model, "--json").out)["read"]
    assert [a["hash"] == b["hash"] for a, b in zip(first, second, strict=True)] == [True, False]


def test_what_has_not_changed_is_not_stored_again():
    def counts():
        return [len(query(f"SELECT * FROM mathprog_{name}")) for name in ("inputs", "contents")]

    MODEL.solve(save_solution=STORE, save_inputs=True)
    first = counts()
    MODEL.solve(save_solution=STORE, save_inputs=True)
    assert counts() == first
    MODEL.solve({"supply": {"Lyon": 60, "Lille": 30}}, save_solution=STORE, save_inputs=True)
    assert counts() == [count + 1 for count in first]


def test_the_commands(command):
    command("run", "ship.mod", *SAVING, "--scenario", "base", "--set", "fee=9")
    command("run", "ship.mod", *SAVING, "--scenario", "base")
    command("run", "ship.mod", *SAVING, "--scenario", "dear", "--set", "cost[Lille,Paris]=5")
    named = "dsn:runs", "--dsn", f"runs={STORE}"
    done = command("diff", *named, "base", "dear")
    assert "Inputs:\n  cost[Lille,Paris]: 2 -> 5\n\nResults:\n" in done.out
    assert "  total: 175 -> 250\n" in done.out
    assert json.loads(command("diff", STORE, "base", "base", "--json").out)["inputs"] == []
    done = command("replay", *named, "dear")
    assert (done.code, done.out.splitlines()[-1]) == (
        0,
        "The same objective, from the same matrix.",
    )

    query("UPDATE mathprog_runs SET objective = 1")
    query("UPDATE mathprog_lineage SET matrix_hash = 'a'")
    done = command("replay", STORE, "dear", "--json")
    answer = json.loads(done.out)
    assert (done.code, answer["same_objective"], answer["same_matrix"]) == (3, False, False)
    assert (answer["objective"], answer["stored"]["objective"]) == (250, 1)

    assert "2 names 3 runs" in command("replay", STORE, "2").err
    assert "Did you mean dear?" in command("diff", STORE, "base", "deer").err
    assert command("replay", "sqlite:///none.db", "base").code == 1
    assert not Path("none.db").exists()
    assert command("run", "ship.mod", "--save-inputs").code == 2


def test_without_their_contents_inputs_differ_as_a_whole():
    MODEL.solve(save_solution=STORE, scenario="a")
    data = {"fee": 2, "cost[Lyon,Nice]": 1, "demand": {"Paris": 1, "Nice": 1}}
    MODEL.solve(data, mip_gap=0.1, save_solution=STORE, scenario="b")
    option, cost, demand, fee = cells(mathprog_io.diff(STORE, "a", "b").inputs)
    assert option == ("mip_gap", "whole", [], None, "0.1")
    assert (cost[3:], fee[3:]) == ((None, "cost[Lyon,Nice] = 1"), (None, "2"))
    assert demand[3].startswith("2 rows, hash ")


def test_defaults_order_and_indexed_sets_are_compared():
    text = "set S; set T{S}; param p{S}; param q symbolic; param r{S}; data;"
    for name, data in (
        ("a", "set S := x y; set T[x] := 1 2; param p default 1 := x 1 y 2; param q := 1;"),
        ("b", "set S := y x; set T[x] := 1; set T[y] := 2; param p := y 2 x 1; param q := '1';"),
    ):
        model = mathprog_io.loads(text + data)
        model.solve(
            {"r[x]": 1} if name == "b" else {}, save_solution="s", save_inputs=True, scenario=name
        )
    assert str(mathprog_io.diff("s", "a", "b")).split("\n\n")[1].split("\n  ")[1:] == [
        "S has the same members, arranged otherwise",
        "T loses (x,2)",
        "T gains (y,2)",
        "p's default: 1 -> (none)",
        "q: 1 -> '1'",
        "r[x]: (none) -> 1",
    ]


@pytest.mark.slow
def test_a_result_that_was_left_out_is_not_taken_for_a_change():
    MODEL.solve(save_solution="s", scenario="all")
    MODEL.solve(save_solution="s", scenario="few", skip_zeros=True, save_only="ship,limit,meet")
    MODEL.solve({"supply[Lyon]": 0}, save_solution="s", scenario="none", save_inputs=True)
    assert cells(mathprog_io.diff("s", "all", "few").results) == [
        ("total", "whole", [], "stored", None)
    ]
    assert mathprog_io.diff("s", "all", "none").results is None
    again = mathprog_io.replay("s", "none")
    assert (again.result.status, again.same_objective) == ("infeasible", True)


def test_a_replay_has_the_clock_the_options_and_the_tables_files_of_its_run(monkeypatch):
    Path("t.csv").write_text("k,v\na,1.5\n")
    Path("t.mod").write_text('table t IN "CSV" "t.csv": K <- [k], v; solve; display run_id;')
    text = """set K; param v{K}; param n := 2; var x integer, >= gmtime() mod 1000 + n + v['a'];
        minimize least: x;"""
    first = mathprog_io.loads(text, tables="t.mod").solve(
        {"n": 4}, relax=True, highs={"log_file": "h.log"}, save_solution=STORE, save_inputs=True
    )
    for name in ("t.csv", "t.mod", "h.log"):
        Path(name).unlink(missing_ok=True)
    monkeypatch.setattr("time.time", lambda now=first.objective: now + 100)
    again = mathprog_io.replay(STORE, first.run_id)
    assert (again.result.objective, again.result.output) == (first.objective, first.output)
    assert first.objective % 1 == 0.5
    assert not Path("h.log").exists()


@pytest.mark.parametrize(
    "flags",
    [
        ("--set", "cost[*,Nice]*=2", "--set", "need+=1"),
        ("--only", "PLANTS=Lyon", "--set", "need=2"),
        ("--patch", "p.dat"),
        ("--objective", "most"),
    ],
)
def test_every_way_to_change_the_data_is_replayed(run, command, flags):
    Path("c.csv").write_text("p,m,cost\nLyon,Nice,3\nLille,Nice,2\n")
    Path("p.dat").write_text("param cost := Lyon Nice 1;")
    text = """set PLANTS; param cost{PLANTS, {'Nice'}}; param need := 5;
        table t IN "CSV" "c.csv": [p, m], cost; var x{PLANTS} >= 0, <= 4;
        minimize total: sum{p in PLANTS} cost[p,'Nice'] * x[p];
        maximize most: sum{p in PLANTS} x[p];
        s.t. meet: sum{p in PLANTS} x[p] >= need; data; set PLANTS := Lyon Lille;"""
    done = json.loads(run(text, *flags, *SAVING, "--json").out)
    Path("c.csv").unlink()
    again = json.loads(command("replay", STORE, done["run_id"], "--json").out)
    assert (again["objective"], again["same_matrix"]) == (done["objective"], True)
    assert done["objective"] != 11  # that of the unchanged data


def test_a_plan_that_was_held_back_has_its_gap(run):
    flags = "--highs", "mip_max_nodes=1", "--require-gap", "0.0001", "--json"
    gap = json.loads(run(HARD_OPTIMUM, *SAVING, *flags).out)["gap"]
    assert query("SELECT gap FROM mathprog_lineage") == [(gap,)]
    assert gap > 0.0001


def test_no_password_is_stored():
    text = """# the old password was hunter2
        # A harmless remark.
        param key symbolic; param env symbolic in {'dev'}; param day symbolic; param other symbolic;
        param spare symbolic := 'mysql://me:hunter2@old/db'; param db_password symbolic;
        param pass symbolic := 'first'; set S;
        table t IN "SQL" "mysql://" & env & ":" & key & "hunter2@host/db"
            "SELECT 'a' AS s WHERE '" & day & "' <> ''": S <- [s];
        var x >= if pass = 'first' then card(S); minimize least: x;
    """
    data = {"key": "hunter2", "env": "dev", "day": "friday", "db_password": "hunter2"}
    data |= {"other": "DSN=a;PWD=hunter2"}
    result = mathprog_io.loads(text).solve(
        data, dsn="sqlite:///:memory:", save_solution=STORE, save_inputs=True
    )
    parts = query("SELECT content FROM mathprog_contents")
    stored = b"".join(zlib.decompress(base64.b64decode(part[1:])) for (part,) in parts)
    stored += repr([query(f"SELECT * FROM {name}") for name in FIELDS]).encode()
    assert b"hunter2" not in stored
    assert all(each in stored for each in (b"harmless", b"day = friday", b"SELECT 'a'"))
    again = mathprog_io.replay(STORE, result.run_id)
    assert (again.result.objective, again.same_matrix) == (1, True)


@pytest.mark.parametrize("kind", ["postgresql", "mariadb", "mysql"])
def test_a_login_that_may_not_create_the_tables_still_stores_its_run(new_database, kind, command):
    database = new_database(kind)
    user, ours = f"u_{database.name}", [f"mathprog_{n}" for n in ("lineage", "reads", "inputs")]
    MODEL.solve(save_solution=database.url)
    database.execute(
        *(f"DROP TABLE {name}" for name in ours),
        f"CREATE USER {user} {'IDENTIFIED BY' if database.is_mysql else 'PASSWORD'} 'x'",
        *["REVOKE CREATE ON SCHEMA public FROM PUBLIC"] * (not database.is_mysql),
    )
    url, old = replace(database, user=user, password="x").url, database.tables()

    def grant(rights, names):
        database.execute(*(f'GRANT {rights} ON "{name}" TO {user}' for name in names))

    def warnings():
        result = MODEL.solve(save_solution=url)
        assert (result.run_id,) in database.execute("SELECT run_id FROM mathprog_runs")
        return result.warnings

    try:
        grant("SELECT, INSERT", old)
        assert "stored without its lineage" in warnings()[0]
        done = command("run", "ship.mod", "--save-solution", url, "--save-inputs", "--json")
        assert (done.code, json.loads(done.out)["seconds"]["solve"]) == (1, None)
        assert "--save-inputs needs the tables" in done.err
        if database.is_mysql:  # with rights on the whole database, it sees that they are absent
            database.execute(f"GRANT SELECT, INSERT ON {database.name}.* TO {user}")
            assert "CREATE command denied" in warnings()[0]
            database.execute(f"REVOKE SELECT, INSERT ON {database.name}.* FROM {user}")
        assert database.tables() == old

        MODEL.solve(save_solution=database.url)  # now they are there, but closed to this login
        assert "stored without its lineage" in warnings()[0]
        grant("INSERT", ours)
        assert "stored without its lineage" in warnings()[0]
        grant("SELECT", ours)
        assert warnings() == []
    finally:
        database.execute(*[f"DROP OWNED BY {user}"] * (not database.is_mysql), f"DROP USER {user}")


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        ("UPDATE mathprog_contents SET content = substr(content, 1, 21)", "is damaged"),
        ("DELETE FROM mathprog_contents WHERE rowid = 3", "are not stored"),
        ("DELETE FROM mathprog_inputs WHERE name = 'cost'", "has lost rows"),
        ("DELETE FROM mathprog_reads", "has lost rows"),
        ("UPDATE mathprog_lineage SET format_version = 2", "is in format 2"),
    ],
)
def test_a_damaged_store_is_not_replayed(damage, complaint):
    result = MODEL.solve(save_solution=STORE, save_inputs=True)
    query(damage)
    with pytest.raises(TableError, match=complaint):
        mathprog_io.replay(STORE, result.run_id)


def test_a_failed_check_stores_no_inputs():
    model = mathprog_io.loads(SHIPPING.replace("solve;", "solve; check total < fee;"))
    MODEL.solve(save_solution="s")
    before = contents("s")
    with pytest.raises(mathprog_io.ModelError):
        model.solve(save_solution="s", save_inputs=True)
    assert contents("s") == before


@pytest.mark.slow
def test_the_page_shows_the_changed_inputs():
    for name, data in (("base", {}), ("dear", {"cost[Lyon,Nice]": 6}), ("<b>", {})):
        MODEL.solve(data, save_solution="s", save_inputs=True, scenario=name)
    mathprog_io.report("s", to="p.html")
    page = Path("p.html").read_text()
    assert "<pre>cost[Lyon,Nice]: 3 -&gt; 6</pre>" in page
    assert "&lt;b&gt;</strong>: the same inputs" in page
