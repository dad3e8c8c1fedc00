import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import mathprog_io
from tests.support import warm
from tests.support.commands import SHIPPING
from tests.support.parsing import GLPK_EXAMPLES
from tests.support.stored import AWKWARD, contents, dying_after

EXAMPLES = [path for path in sorted(GLPK_EXAMPLES.glob("*.mod")) if b"\ndata;" in path.read_bytes()]
SHIP = mathprog_io.loads(SHIPPING)


def test_awkward_data_comes_back_as_it_was(every_place):
    model = mathprog_io.loads(AWKWARD)
    expected = model.solve().output
    for _ in range(2):
        model.export(to=every_place.target)
        result = model.solve(every_place.target)
        assert (result.output, result.warnings) == (expected, [])


@pytest.mark.slow
@pytest.mark.skipif(not EXAMPLES, reason="glpk-utils is not installed")
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_a_glpk_example_gives_the_same_matrix(command, example):
    assert command("run", str(example), "--check", "--wglp", "direct.glp").code == 0
    for target in ("sqlite:///data.db", "tables"):
        assert command("export", str(example), "--to", target).code == 0
        done = command("run", str(example), "-d", target, "--check", "--wglp", "stored.glp")
        assert (done.code, "Warning" in done.err) == (0, False)
        assert Path("stored.glp").read_bytes() == Path("direct.glp").read_bytes()


def test_export_solve_and_query_in_one_postgresql_database(command, postgresql):
    url = postgresql.url
    said = command("export", "ship.mod", "--to", url).err
    postgresql.execute("UPDATE plants SET plants = plants WHERE position = 1")  # moves the row
    assert postgresql.execute("SELECT plants FROM plants") == [("Lille",), ("Lyon",)]
    assert list(SHIP.solve(url)["PLANTS"].PLANTS) == ["Lyon", "Lille"]
    said += command("run", "ship.mod", "-d", url, "--save-solution", url).err
    assert postgresql.execute(
        "SELECT sum(ship.value * cost.value) FROM ship JOIN cost USING (plant, market)"
    ) == [(175,)]
    assert postgresql.password not in said


def test_a_second_export_leaves_nothing_of_the_first(place):
    SHIP.export({"fee": 5}, to=place.target)
    assert SHIP.solve(place.target).objective == 180
    SHIP.export(to=place.target)
    assert SHIP.solve(place.target).objective == 175


def test_a_set_with_no_data_is_not_an_empty_set(place):
    model = mathprog_io.loads(
        "set A; set B; printf 'A has %d', card(A); display card(B); data; set A := ;"
    )
    model.export(to=place.target)
    with pytest.raises(mathprog_io.ModelError, match="B"):
        model.solve(place.target)
    assert "A has 0" in model.solve([place.target, {"B": [1]}]).output


def test_tables_stand_in_place_of_table_statements():
    Path("in.csv").write_text("k,p\nb,2\na,1\n")
    model = mathprog_io.loads(
        "set K; param p{K}; param n := 3; set OWN; table t IN 'CSV' 'in.csv': K <- [k], p;"
        "printf 'k\\n%d\\n', n > 'own.csv'; table u IN 'CSV' 'own.csv': OWN <- [k];"
        "printf {k in K, o in OWN} '%s%d%d', k, p[k], o;"
    )
    model.export({"n": 4}, to="tables")
    assert not Path("own.csv").exists()
    Path("in.csv").unlink()
    assert model.solve("tables").output == "b24a14"


def test_a_table_that_the_model_writes_first_is_left_to_it():
    model = mathprog_io.loads(
        "set S; table a{k in 1..2} OUT 'xBASE' 'a.dbf' 'N(5)': k;"
        "table b IN 'xBASE' 'a.dbf': S <- [k]; printf '%d', card(S);"
    )
    model.export(to="tables")
    assert model.solve("tables").output == "2"


def test_a_person_edits_an_export(sqlite):
    SHIP.export(to=sqlite.url)
    sqlite.execute(
        "INSERT INTO PLANTS (PLANTS) VALUES ('Metz')",
        "INSERT INTO supply VALUES ('Metz', 10)",
        "INSERT INTO fee VALUES (100)",
        "UPDATE mathprog_data SET default_value = 1 WHERE object = 'cost'",
    )
    result = SHIP.solve(sqlite.url)
    assert list(result["PLANTS"].PLANTS) == ["Lyon", "Lille", "Metz"]
    assert result.objective == 245


HAND_MADE = {
    "plants": [["plants"], ["Lyon"], ["Lille"]],
    "MARKETS": [["VALUE"], ["Paris"], ["Nice"]],
    "supply": [["PLANTS", "supply", "note"], ["Lyon", 50, "new"], ["Lille", 30, "old"]],
    "demand": [["town", "tonnes"], ["Paris", 40], ["Nice", 25]],
    "cost": [
        ["MARKETS", "plant", "value"],
        *(["Paris", "Lyon", 4], ["Nice", "Lyon", 3], ["Paris", "Lille", 2], ["Nice", "Lille", 9]),
    ],
}


def make_by_hand(place, tables):
    book = openpyxl.Workbook()
    for name, (header, *rows) in tables.items():
        if place.database:
            place.database.execute(f"CREATE TABLE {name} ({' TEXT, '.join(header)} TEXT)")
            place.database.insert(name, rows)
        elif place.kind == "folder":
            Path("tables").mkdir(exist_ok=True)
            lines = (";".join(map(str, row)) for row in (header, *rows))
            Path("tables", f"{name}.csv").write_text("\r\n".join(lines), "utf-8-sig")
        elif place.kind == "parquet":
            Path(place.target).mkdir(exist_ok=True)
            pd.DataFrame(rows, columns=header).to_parquet(Path(place.target, f"{name}.parquet"))
        else:
            sheet = book.create_sheet(name)
            for row in (["A title"], header, *rows) if name == "cost" else (header, *rows):
                sheet.append(row)
            book.save(place.target)


def test_tables_made_from_scratch_are_read_and_never_overwritten(place):
    make_by_hand(place, HAND_MADE)
    result = SHIP.solve(place.target)
    assert result.objective == 175
    [warning] = result.warnings
    assert "town, tonnes is taken to mean MARKETS, value" in warning
    with pytest.raises(mathprog_io.TableError, match="is left as it is"):
        SHIP.export(to=place.target)
    assert SHIP.solve(place.target).objective == 175


@pytest.mark.parametrize(
    ("file", "text", "complaint"),
    [
        ("fee", "value\n1\n2\n", "fee.csv, line 3: fee takes one value"),
        ("supply", "PLANTS,value\nLyon,1\nLyon,2\n", "line 3: duplicate key Lyon"),
        ("supply", "PLANTS,value\nLyon,x\n", "line 2: 'x' in field value is not a number"),
        ("supply", "PLANTS,value\nLyon,1\nLille,1\nMetz,1\n", "supply.csv, line 4"),
        ("cost", "plant,value\nLyon,1\n", "cost.csv has no column market"),
        ("cost", None, "cost.csv is missing"),
        ("mathprog_data", "object,format_version\nfee,2\n", "Upgrade mathprog-io"),
        ("mathprog_data", "object,default_value\nfee,2\n", "beside the model's own"),
    ],
)
def test_a_bad_edit_is_named(command, file, text, complaint):
    SHIP.export(to="tables")
    path = Path("tables", f"{file}.csv")
    path.write_text(text) if text else path.unlink()
    done = command("run", "ship.mod", "-d", "tables")
    assert done.code == 1
    assert complaint in done.err


def test_a_misspelt_file_draws_a_warning():
    SHIP.export(to="tables")
    Path("tables/mathprog_data.csv").unlink()
    Path("tables/fee.csv").rename("tables/fees.csv")
    assert "Did you mean fee?" in SHIP.solve("tables").warnings[0]


def test_a_failed_export_changes_nothing():
    SHIP.export(to="tables")
    Path("tables/cost.csv").write_text("plant,market,value,note\n")
    before = contents("tables")
    with pytest.raises(mathprog_io.TableError, match="another shape"):
        SHIP.export({"fee": 1}, to="tables")
    assert contents("tables") == before


def test_an_export_killed_between_two_files_is_not_read(command):
    SHIP.export(to="tables")
    arguments = ["export", "ship.mod", "--to", "tables"]
    assert warm.run([sys.executable, "-c", dying_after(2), *arguments]).returncode == 137
    assert "has not finished" in command("run", "ship.mod", "-d", "tables").err
    assert command(*arguments).code == command("run", "ship.mod", "-d", "tables").code == 0
