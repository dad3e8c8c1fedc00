"""Tables files: table statements and checks that are kept outside the model."""

import csv
import json
import pickle
from pathlib import Path

import pytest

import mathprog_io
from mathprog_core.source import Source
from mathprog_io._model.redacted_model import RedactedModel
from mathprog_io._model.sources import parse_sources

MODEL = """\
set I; param cap{I}; param price := 2;
check card(I) > 0;
var x{i in I} >= 0, <= cap[i];
maximize gain: sum{i in I} price * x[i];
"""
READ = 'table caps IN "CSV" "caps.csv": I <- [i], cap;\n'
WRITE = 'table plan{i in I} OUT "CSV" "plan.csv": i, x[i]~x;\n'
FACTS = (
    'table log{1..1} OUT "CSV" "log.csv": run_id, run_status, run_gap, run_objective, run_started;'
)


@pytest.fixture(autouse=True)
def files(folder):
    Path("caps.csv").write_text("i,cap\na,3\nb,4\n")
    Path("other.csv").write_text("i,cap\nc,10\n")
    Path("m.mod").write_text(MODEL)


def load(model, *texts):
    paths = [Path(f"t{number}.mod") for number in range(1, len(texts) + 1)]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return mathprog_io.loads(model, name="m.mod", tables=paths)


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.parametrize("ending", ["", "solve;", "solve; printf 'done'; end;", "data; end;"])
@pytest.mark.parametrize("tables", [READ + WRITE, WRITE + READ, READ + "solve;" + WRITE + "end;"])
def test_a_model_without_tables_is_read_for_and_written(ending, tables):
    assert load(MODEL + ending, tables).solve().objective == 14
    assert rows("plan.csv") == [{"i": "a", "x": "3"}, {"i": "b", "x": "4"}]


def test_statements_below_solve_follow_the_models_last():
    model = MODEL + "printf 'a'; solve; param total := sum{i in I} x[i]; printf 'b';"
    first, second = READ + "printf '1'; solve; printf total;", "printf '2'; solve; printf 'z';"
    assert load(model, first, second).solve().output == "12ab7z"


def test_a_check_waits_for_the_models_table_and_holds_up_no_other():
    model = MODEL + 'set J; table js IN "CSV" "other.csv": J <- [i];'
    assert load(model, "check card(J) = 1;" + READ).solve().objective == 14
    with pytest.raises(mathprog_io.ModelError, match=r"t1.mod:2:7: check"):
        load(model, "\ncheck card(J inter I) = 1;", READ).solve()


def test_a_table_waits_for_what_its_arguments_need():
    Path("names.csv").write_text("k,file\n1,other.csv\n")
    model = 'param file{1..1} symbolic; table names IN "CSV" "names.csv": [k], file;' + MODEL
    assert load(model, READ.replace('"caps.csv"', "file[1]")).solve().objective == 20


def test_the_models_random_numbers_stay_the_same():
    model = "param a := Uniform01(); param b := Uniform01(); printf '%g %g', a, 0; printf b;"
    assert load(model, "check b < 2;").solve().output == load(model).solve().output


def test_a_table_replaces_its_namesake_and_runs_in_its_place():
    model = MODEL.replace("check", READ + "check") + "solve;" + WRITE
    model += 'set J; table back IN "CSV" "new.csv": J <- [i]; display J;'
    tables = WRITE.replace("plan.csv", "new.csv") + "solve;" + READ.replace("caps.", "other.")
    result = load(model, tables).solve()
    assert (result.objective, result.output.split()[-1]) == (20, "c")
    assert not Path("plan.csv").exists()


def test_a_later_file_replaces_an_earlier_ones_table():
    assert load(MODEL, READ, READ.replace("caps.", "other.")).solve().objective == 20


def test_tables_with_one_name_are_replaced_all_or_none():
    model = MODEL + "solve;\n" + WRITE + WRITE.replace("plan.", "again.")
    with pytest.raises(mathprog_io.ModelError, match=r"m.mod:7:1: t1.mod replaces another table"):
        load(model, READ + WRITE)
    both = WRITE.replace("plan.", "one.") + WRITE.replace("plan.", "two.")
    assert [place for place, _ in load(model, READ + both).solve().written] == [
        "one.csv",
        "two.csv",
    ]


def test_a_tables_file_wins_over_the_models_data_section():
    model = MODEL + "param fee; printf fee; data; param: I: cap := z 1; param fee := 5;"
    result = load(model, READ).solve()
    assert (result.objective, result.output) == (14, "5")


def test_constants_of_both_files_take_data():
    result = load(MODEL, READ + "param n := 1; printf n;").solve({"price": 3, "n": 8})
    assert (result.objective, result.output) == (21, "8")


def test_the_facts_of_a_run_are_those_that_are_stored():
    result = load(MODEL, READ + FACTS).solve(save_solution="runs")
    [told], [stored] = rows("log.csv"), rows("runs/mathprog_runs.csv")
    assert told == {
        "run_id": stored["run_id"],
        "run_status": "optimal",
        "run_gap": "0",
        "run_objective": "14",
        "run_started": stored["started"],
    }
    assert result.run_id == told["run_id"]


def test_a_file_may_be_named_after_a_fact():
    load(MODEL, READ + WRITE.replace('"plan.csv"', 'run_status & ".csv"')).solve()
    assert len(rows("optimal.csv")) == 2


def test_a_name_that_is_taken_is_no_fact():
    tables = READ + "param run_gap := 9; printf '%s %s', run_id, run_gap;"
    assert load(MODEL + "param run_id := 7;", tables).solve().output == "7 9"


def test_a_model_and_a_result_pickle():
    # The two table statements begin at the same offset of their files.
    model = "set J;\n" + 'table js IN "CSV" "other.csv": J <- [i];' + MODEL
    tables = "#     \n" + READ + "solve; param said symbolic := run_id & run_status; printf said;"
    result = pickle.loads(pickle.dumps(load(model, tables))).solve()
    Path("caps.csv").unlink()
    copy = pickle.loads(pickle.dumps(result))
    assert copy["x"]["value"].tolist() == [3, 4]
    assert copy["said"]["value"].tolist() == [result.output]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('table t IN "CSV" "caps.csv": [i], cpa;', "2:35: cpa is not defined"),
        ("param cap;", "It is the parameter on line 1 of m.mod."),
        ("var y;", "2:1: variables, constraints and objectives belong in the model"),
        ("c{i in I}: x[i] <= 1;", "2:1: variables, constraints and objectives belong"),
        ("data; param price := 1;", "2:1: a tables file cannot have a data section"),
        ("check run_gap < 1;", "2:1: run_gap has no value above solve"),
        ("param more := total + 1; display more;", "2:26: total has no value above solve"),
        ("solve; solve;", "2:8: a model can have only one solve"),
        ("solve; check run_objective > 14;", "2:14: check"),
        ('set J; table t IN "CSV" "none.csv": J <- [i];', "2:8: "),
        ("table", "2:6: expected the name of a table"),
    ],
)
def test_a_fault_names_its_place_and_nothing_is_written(run, text, message):
    Path("t.mod").write_text(f"{READ.strip()}{WRITE}{text}")
    done = run(MODEL + "solve; param total := x['a'];", "--tables", "t.mod")
    assert done.code == 1
    assert done.err.startswith("t.mod:2:")
    assert message in done.err
    assert not Path("plan.csv").exists()


def test_every_command_takes_tables_files(command, like_glpsol):
    Path("t.mod").write_text(READ + WRITE + FACTS + "solve; check run_gap <= 0.1;")
    checked = command("validate", "m.mod", "--tables", "t.mod", "--json")
    assert json.loads(checked.out)["ok"]
    assert [each["object"] for each in json.loads(checked.out)["sources"]] == ["I", "cap"]
    assert command("export", "m.mod", "--tables", "t.mod", "--to", "out").code == 0
    assert [row["value"] for row in rows("out/cap.csv")] == ["3", "4"]
    assert not Path("plan.csv").exists()
    assert like_glpsol("-m", "m.mod", "--tables", "t.mod").code == 0
    assert len(rows("plan.csv")) == 2
    assert "t.mod is an input" in command("run", "m.mod", "--tables", "t.mod", "-o", "t.mod").err


def test_workers_get_no_password_of_any_file_or_replaced_table():
    table = 'table caps IN "SQL" "mysql://me:{}@host/db" "caps": I <- [i], cap;'
    texts = [MODEL + table.format("hush"), table.format("secret")]
    model = parse_sources([Source("f.mod", text) for text in texts])
    sent = [source.text for source in RedactedModel(model).sources]
    assert list(map(len, sent)) == list(map(len, texts))
    assert "hush" not in sent[0]
    assert "secret" not in sent[1]
