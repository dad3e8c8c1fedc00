"""Folders and workbooks in otoole's layout, with its config."""

from pathlib import Path

import openpyxl
import pytest

from mathprog_io import MathProgError, ModelError, loads
from tests.support.data_tables import values, write_folder, write_workbook

LIMIT = "TheHighestActivityOfARegionInTheWholePeriod"
TEXT = f"""
    set REGION; set MODE_OF_OPERATION; set YEAR; set STORAGE;
    param Rate{{r in REGION}}; param OwnRate{{r in REGION}} default Rate[r];
    param Cost{{r in REGION, m in MODE_OF_OPERATION, y in YEAR}};
    param Route{{r in REGION, rr in REGION, y in YEAR}}; param Link{{r in REGION, rr in REGION}};
    param {LIMIT}{{r in REGION}};
    var x{{r in REGION, m in MODE_OF_OPERATION, y in YEAR}} >= 1, <= {LIMIT}[r];
    minimize z: card(STORAGE) + sum{{r in REGION, m in MODE_OF_OPERATION, y in YEAR}}
        (Cost[r,m,y] + OwnRate[r] + Route[r,r,y] + Link[r,'S']) * x[r,m,y];
"""
MODEL = loads(TEXT)
DATA = f"""
    set REGION := N S; set MODE_OF_OPERATION := 1; set YEAR := 2030 2031; set STORAGE := ;
    param default 0.05 : Rate := ; param default 1e3 : Cost := N 1 2030 4 N 1 2031 5 S 1 2031 6;
    param default 0 : Route := ; param default 0 : Link := N S 7; param default 9 : {LIMIT} := S 3;
"""
CONFIG = f"""
REGION: {{dtype: str, type: set}}
MODE_OF_OPERATION: {{dtype: int, type: set}}
YEAR: {{dtype: int, type: set}}
STORAGE: {{dtype: str, type: set}}
Rate: {{indices: [REGION], type: param, dtype: float, default: 0.05}}
Cost: {{indices: [REGION, MODE_OF_OPERATION, YEAR], type: param, dtype: float, default: 1e3}}
Route: {{indices: [REGION, YEAR], type: param, dtype: float, default: 0}}
Link: {{indices: [REGION, _REGION], type: param, dtype: float, default: 0}}
{LIMIT}: {{short_name: HighestActivity, indices: [REGION], type: param, dtype: float, default: 9}}
NotInTheModel: {{indices: [REGION], type: param, dtype: float, default: 1}}
x: {{indices: [REGION, YEAR], type: result, dtype: float, default: 0}}
"""
TABLES = {
    "REGION": "VALUE\nN \nS\n",
    "MODE_OF_OPERATION": "VALUE\n1\n",
    "YEAR": "VALUE\n2030\n2031\n",
    "Rate": "REGION,VALUE\n\n",
    "Link": "REGION,_REGION,VALUE\n N,S,7\n",
}
FOLDER = TABLES | {
    "Cost": "REGION,MODE_OF_OPERATION,YEAR,VALUE\nN,1, 2030,4\nN,1,2031,5\nS,1,2031.0,6\n",
    "Route": "REGION,YEAR,VALUE\n",
    "STORAGE": "",
    LIMIT: "REGION,VALUE\nS,3\n",
}
SHEETS = TABLES | {
    "Cost": "REGION,MODEOFOPERATION,2030,2031\nN,1,4,5\nS,1,,6\n",
    "Route": "REGION,2030,2031\n",
    "HighestActivity": "REGION,VALUE\nS,3\n",
}


@pytest.fixture(autouse=True)
def config(folder):
    Path("config.yaml").write_text(CONFIG)
    Path("own.dat").write_text(DATA)


@pytest.fixture(params=["folder", "workbook"])
def tables(request):
    return write_folder(FOLDER) if request.param == "folder" else write_workbook(SHEETS)


def problem(data):
    matrix = MODEL.matrix(data)
    assert matrix.warnings == []
    matrix.write("problem.glp")
    return Path("problem.glp").read_text()


def test_the_matrix_is_that_of_the_data_file(tables):
    assert (
        problem([tables, "config.yaml"]) == problem(["config.yaml", tables]) == problem("own.dat")
    )


def test_run_and_export(command, tables):
    Path("m.mod").write_text(TEXT)
    assert command("run", "m.mod", "-d", tables, "-d", "config.yaml").code == 0
    assert command("export", "m.mod", "-d", tables, "-d", "config.yaml", "--to", "out").code == 0
    assert problem("out") == problem("own.dat")


@pytest.mark.cluster
def test_a_sweep_whose_scenario_has_a_workbook_of_its_own(tables):
    write_workbook({"Cost": "REGION,MODEOFOPERATION,2030,2031\nN,1,1,1\nS,1,1,\n"}, "cheap.xlsx")
    scenarios = {"base": {}, "cheap": {"data": "cheap.xlsx"}}
    found = MODEL.sweep(
        [tables, "config.yaml"], scenarios=scenarios, save_solution="out", workers=1
    )
    assert found.objective.tolist() == pytest.approx([1029.2, 1017.2])


def test_numbers_in_text_cells_are_numbers():
    book = openpyxl.load_workbook(write_workbook(SHEETS))
    book["YEAR"]["A2"] = "2030"
    book.save("d.xlsx")
    assert problem(["d.xlsx", "config.yaml"]) == problem("own.dat")


def test_a_short_name_without_the_config_is_warned_of():
    model = loads(f"set REGION; param {LIMIT}{{REGION}} default 0;")
    book = write_workbook({"REGION": "VALUE\nS\n", "HighestActivity": "REGION,VALUE\nS,3\n"})
    assert "sheet HighestActivity in d.xlsx is not read" in model.solve(book).warnings[-1]
    assert values(model.solve([book, "config.yaml"]), LIMIT) == [3]


def test_a_config_beside_the_data_is_suggested():
    model, folder = loads("set REGION;"), write_folder({"REGION": "VALUE\nS\n"})
    assert "add -d config.yaml" in model.solve(folder).warnings[0]
    assert "add -d" not in str(model.solve([folder, "config.yaml"]).warnings)


def test_another_default_wins_over_the_configs(tables):
    Path("more.yml").write_text("OwnRate: {type: param, default: 0.1}")
    Path("rate.dat").write_text("param Rate default 0.2 := ;")
    result = MODEL.solve([tables, "config.yaml", "more.yml", "rate.dat"])
    assert values(result, "OwnRate") == [0.2, 0.2]
    assert "Rate the default 0.05, but the data's default 0.2 stays" in result.warnings[0]
    assert (
        "OwnRate the default 0.1, but the model's own default Rate[r] stays" in result.warnings[1]
    )


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Rate: !!python/object/apply:os.mkdir [made]", "line 1: this is not plain YAML"),
        ("Rate:\n  type: [param\n", "line 3: this is not plain YAML"),
        ("- Rate", "lists no sets and parameters"),
        ("", "lists no sets and parameters"),
        ("Rate: 0.05", "Rate has no type"),
        ("Rate: {type: param, default: high}", "the default 'high' of Rate is not a number"),
        ("Rate: {type: param}\nRate: {type: param}", "line 2: Rate is given twice"),
    ],
)
def test_a_fault_in_the_config_is_named(text, complaint):
    Path("config.yaml").write_text(text)
    with pytest.raises(ModelError, match=complaint):
        MODEL.solve("config.yaml")
    assert not Path("made").exists()


def with_cost(text, sheet):
    cost = text.replace("YEAR,VALUE", "2030,2031,2099") if sheet else text
    tables = (
        write_workbook(SHEETS | {"Cost": cost}) if sheet else write_folder(FOLDER | {"Cost": cost})
    )
    return MODEL.solve([tables, "config.yaml"])


@pytest.mark.parametrize(
    ("rows", "sheet", "count"),
    [
        (
            "N,1,2030,1000\nN,1,2030,4\nN,1,2031,5\nS,1,2031,6\nW,1,2030,1000\nS,1,2099,1e3",
            False,
            3,
        ),
        ("N,1,2030,4\nN,1,2031,5\nS,1,2031,6\nS,1,2030,1000\nS,1,2030,1000", False, 1),
        ("N,1,1000,,\nN,1,4,5,1000\nS,1,,6,\nW,1,1000,1000,", True, 4),
    ],
)
def test_a_default_that_does_not_fit_is_left_out(rows, sheet, count):
    result = with_cost(f"REGION,MODE_OF_OPERATION,YEAR,VALUE\n{rows}\n", sheet)
    assert result["Cost"]["value"].tolist() == [4, 5, 1000, 6]
    [warning] = result.warnings
    assert f"such values are left out ({count} in all)" in warning


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("W,1,2030,999", "outside the domain"),
        ("N,1,2030,1\nN,1,2030,1000\nN,1,2030,2", "duplicate"),
    ],
)
def test_any_other_value_must_fit(rows, message):
    with pytest.raises(MathProgError, match=message):
        with_cost(f"REGION,MODE_OF_OPERATION,YEAR,VALUE\n{rows}\n", False)


def test_a_fraction_that_otoole_would_cut_off_draws_a_warning():
    Path("config.yaml").write_text(CONFIG.replace("float, default: 1e3", "int, default: 1000"))
    result = with_cost("REGION,MODE_OF_OPERATION,YEAR,VALUE\nN,1,2030,4\nN,1,2031,20.7\n", False)
    assert result["Cost"]["value"].tolist()[:2] == [4, 20.7]
    [warning] = result.warnings
    assert "line 3: 20.7 is read as it is, where otoole makes it 20" in warning
