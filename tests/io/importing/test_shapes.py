"""Which columns of a `-d` table hold the subscripts and the values."""

import pandas as pd
import pytest

from mathprog_io import MathProgError, TableError, loads
from tests.support.data_tables import values, write_folder

MODEL = loads("""
    set PLANTS; set MARKETS; set YEARS := 2030..2031;
    param cost{p in PLANTS, m in MARKETS} default 0; param cap{p in PLANTS, y in YEARS} default 0;
    param size{PLANTS} default 0; param tax{YEARS} default 0;
    param km{PLANTS, PLANTS} default 0; param owner{PLANTS, YEARS} symbolic default '';
    param flow{PLANTS, MARKETS, YEARS} default 0;
""")
SETS = {"PLANTS": "PLANTS\nLyon\nLille\n", "MARKETS": "MARKETS\nParis\nNice\n"}


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("cap", "PLANTS,2030,2031\nLyon,1,2\nLille,,4\n", [1, 2, 0, 4]),
        ("cap", ",2031,2030\nLyon,2,1\nLille,4,\n", [1, 2, 0, 4]),
        ("cap", "Capacities\n\n,2030,2031\nLyon,1,2\nLille,,4\n", [1, 2, 0, 4]),
        ("cap", ",p,2030,2031\n0,Lyon,1,2\n1,Lille,,4\n", [1, 2, 0, 4]),
        ("cap", "2030,2031,plants\n1,2,Lyon\n,4,Lille\n", [1, 2, 0, 4]),
        ("cap", "YEARS,Lyon,Lille\n2030,1,\n2031,2,4\n", [1, 2, 0, 4]),
        ("cap", ",Lyon,Lille\n2030,1,\n2031,2,4\n", [1, 2, 0, 4]),
        ("cap", "p,2031\nLyon,2\n", [0, 2, 0, 0]),
        ("cap", "PLANTS,2030,2031\n", [0, 0, 0, 0]),
        ("cost", "PLANTS,Paris,Nice\nLyon,1,2\nLille,3,4\n", [1, 2, 3, 4]),
        ("cost", ",Paris,Nice\nLyon,1,2\nLille,3,4\n", [1, 2, 3, 4]),
        ("cost", ",,value\nLyon,Nice,2\nLille,Paris,3\n", [0, 2, 3, 0]),
        ("cost", "Markets,plants,COST\nNice,Lyon,2\n", [0, 2, 0, 0]),
        ("km", "PLANTS,Lyon,Lille\nLyon,,7\nLille,8,\n", [0, 7, 8, 0]),
        ("km", "_PLANTS,PLANTS,VALUE\nLille,Lyon,7\n", [0, 7, 0, 0]),
        ("flow", "MARKETS,PLANTS,2030,2031\nNice,Lyon,1,2\n", [0, 0, 1, 2, 0, 0, 0, 0]),
        ("flow", ",,2030,2031\nLyon,Nice,1,2\n", [0, 0, 1, 2, 0, 0, 0, 0]),
        ("owner", "PLANTS,2030,2031\nLyon,Ada,Bo\n", ["Ada", "Bo", "", ""]),
        ("tax", "2030,2031\n4,5\n", [4, 5]),
        ("size", ",size\nLyon,4\nLille,5\n", [4, 5]),
        ("size", ",0\nLyon,4\nLille,5\n", [4, 5]),
        ("size", ",PLANTS,value\n0,Lyon,4\n1,Lille,5\n", [4, 5]),
        ("size", "PLANTS,size,value\nLyon,4,999\n", [4, 0]),
        ("size", "PLANTS,SIZE,value\nLyon,999,4\n", [4, 0]),
        ("flow", "PLANTS,YEARS,VALUE\n", [0] * 8),
        ("cost", "market,Plant,euros\nNice,Lyon,2\n", [0, 2, 0, 0]),
        ("size", "plant,age,Size (MW)\nLyon,30,4\n", [4, 0]),
        ("cap", "site,2030,2031\nLyon,1,2\n", [1, 2, 0, 0]),
        ("cap", ",Year,\nsite,2030,2031\nLyon,1,2\n", [1, 2, 0, 0]),
        ("flow", "Lane,,Tonnes,\nplant,market,2030,2031\nLyon,Nice,1,2\n", [0, 0, 1, 2, *[0] * 4]),
        ("cap", ",Lyon\n2030,1\n", [1, 0, 0, 0]),
        ("cap", ",2031\nLyon,\nLille,4\n", [0, 0, 0, 4]),
        ("flow", ",,2031\nLyon,Paris,\nLyon,Nice,4\n", [0, 0, 0, 4, 0, 0, 0, 0]),
        ("km", ",Lyon\nLyon,1\n", [1, 0, 0, 0]),
    ],
)
def test_a_shape_that_needs_no_word(write, name, text, expected):
    result = MODEL.solve(write(SETS | {name: text}))
    assert (values(result, name), result.warnings) == (expected, [])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("PLANTS,unit,2030,2031\nLyon,MW,1,2\n", "column unit holds text, and is passed over"),
        ("PLANTS,2030,2031,note\nLyon,1,2,new\n", "column note holds text, and is passed over"),
        ("market,2030,2031\nLyon,1,2\n", "market is taken to mean p"),
        ("unit,site,2030,2031\nMW,Lyon,1,2\n", "column unit holds text"),
        ("source,year,p,MW\nus,2030,Lyon,1\n,2031,Lyon,2\n", "MW is taken to mean value"),
        ("PLANTS,2030,2031,Total\nLyon,1,2,3\n", "column Total looks like a total, and is left"),
        ("PLANTS,2030,2031\nLyon,1,2\nTotal,1,2\n", "3 looks like a total, and is left out"),
        ("PLANTS,2030,2031\nLyon,1,2\nSource: us,3,\n", "3 looks like a note, and is left out"),
        ("PLANTS,2030,2031\nLyon ,1,2\n", "'Lyon ' in field PLANTS is read without its outer"),
    ],
)
def test_a_grid_with_a_note(write, text, note):
    result = MODEL.solve(write(SETS | {"cap": text}))
    assert values(result, "cap") == [1, 2, 0, 0]
    assert note in "\n".join(result.warnings)


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("cap", "PLANTS,2030,2041\nLyon,1,2\n", r"(?s)cap\[Lyon,2041\] is outside.*column 2041"),
        ("cost", "PLANTS,Paris,Nicee\nLyon,1,2\n", "Did you mean Nice"),
        ("cap", "PLANTS,2030,2031\nLyon,1,x\n", "'x' in field 2031 is not a number"),
        ("cap", "PLANTS,2030\nLyon,1\nLyon,2\n", "duplicate key Lyon"),
        ("cap", "from,to,2030\nLyon,Lille,1\n", "columns from and to, which may each be p"),
        ("size", "PLANTS,Value,VALUE\nLyon,1,2\n", "Value.* and .*VALUE"),
        ("size", "PLANTS,power,age\nLyon,12 MW,30\n", "has no column value"),
        ("MARKETS", "Paris,Nice\n", "has no column MARKETS"),
    ],
)
def test_a_fault_in_a_shape_is_named(write, name, text, complaint):
    with pytest.raises(MathProgError, match=complaint):
        MODEL.solve(write(SETS | {name: text}))[name]


@pytest.mark.parametrize("text", [",0\n0,a\n1,b\n", '"","x"\n"1","a"\n"2","b"\n', ",S\n0,a\n1,b\n"])
def test_a_set_as_pandas_and_r_write_it(text):
    assert loads("set S;").solve(write_folder({"S": text}))["S"]["S"].tolist() == ["a", "b"]


@pytest.mark.parametrize(
    "top", ["city", "City name", "name", "CITIES_ID", "Our cities\n\nCity", "name\ncity"]
)
def test_the_heading_of_a_list(write, top):
    result = loads("set CITIES;").solve(write({"CITIES": f"{top}\nLyon\n"}))
    assert result["CITIES"]["CITIES"].tolist() == ["city"] * (top == "name\ncity") + ["Lyon"]
    assert all("is taken as the header" in warning for warning in result.warnings)
    assert len(result.warnings) <= top.startswith("Our")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("City A\nLyon\n", "City A is taken to mean CITIES"),
        ("country,name\nFrance,Lyon\n", "name is taken to mean CITIES"),
        ("kind\nParis\ncity\nLyon\n", "is taken as the header"),
    ],
)
def test_a_doubtful_heading_of_a_list_is_told(write, text, note):
    result = loads("set CITIES;").solve(write({"CITIES": text}))
    [warning] = result.warnings
    assert (result["CITIES"]["CITIES"].tolist(), note in warning) == (["Lyon"], True)


def test_a_row_of_groups_above_headings_that_name_nothing(write):
    result = MODEL.solve(write(SETS | {"cap": "Site,,MW,\nsite,kind,2030,2031\nLyon,gas,1,2\n"}))
    assert values(result, "cap") == [1, 2, 0, 0]


def test_a_member_with_nearly_a_dummys_name_heads_a_grid(write):
    model = loads("set R := {'n'}; set C := {'x', 'I'}; param d{i in R, j in C};")
    assert values(model.solve(write({"d": ",x,I\nn,1,2\n"})), "d") == [1, 2]


def test_a_key_is_the_member_that_it_spells():
    model = loads("set S := {2030, '2040', 2040, 'Z\xfcrich'}; param p{S} default 0;")
    folder = write_folder({"p": '"S","value"\n"2030","1"\n"2040","2"\n"Zu\u0308rich","3"\n'})
    assert values(model.solve(folder), "p") == [1, 2, 0, 3]
    with pytest.raises(MathProgError, match="outside the domain"):
        model.solve(folder, table_options={"numeric_text": "symbol"})["p"]
    with pytest.raises(TableError, match="duplicate key 2030"):
        model.solve(write_folder({"p": 'S,value\n2030,1\n"2030",2\n'}))


def test_a_sets_exact_name_beats_a_dummy_in_another_case(write):
    model = loads("set I; set J; param a{i in J, j in I} default 0;")
    tables = {"I": "I\n1\n2\n", "J": "J\n1\n2\n", "a": "J,I,value\n1,2,5\n"}
    assert values(model.solve(write(tables)), "a") == [0, 5, 0, 0]


def test_a_member_with_a_dummys_name_does_not_make_its_row_the_header(write):
    model = loads("set R; set C := {'x', 'y'}; param d{i in R, j in C};")
    result = model.solve(write({"R": "R\nh\ni\nk\n", "d": ",x,y\nh,1,2\ni,3,4\nk,5,6\n"}))
    assert values(result, "d") == [1, 2, 3, 4, 5, 6]


def test_headings_are_text_where_the_set_has_text():
    model = loads("set R := {'n'}; set Z := {'007', '10'}; param p{R, Z};")
    assert values(model.solve(write_folder({"p": "R,007,10\nn,1,2\n"})), "p") == [1, 2]


@pytest.mark.parametrize("header", ["PLANTS,Paris,Nice,Metz", ",Paris,Nice,Metz"])
def test_a_grid_whose_sets_come_later(header):
    folder = write_folder({"cost": f"{header}\nLyon,1,2,3\n"})
    sets = {"PLANTS": ["Lyon"], "MARKETS": ["Paris", "Nice", "Metz"]}
    assert values(MODEL.solve([folder, sets]), "cost") == [1, 2, 3]


def test_a_grid_in_a_database(sqlite):
    sqlite.execute(
        'CREATE TABLE cap (p TEXT, "2030" REAL, "2031" REAL)',
        "INSERT INTO cap VALUES ('Lyon', 1, NULL)",
    )
    assert values(MODEL.solve([sqlite.url, {"PLANTS": ["Lyon"]}]), "cap") == [1, 0]


def test_what_pandas_writes_is_what_pandas_gives():
    grid = pd.DataFrame({2030: [1.5, 2], 2031: [3, None]}, index=["Lyon", "Lille"])
    folder = write_folder(SETS | {"cap": grid.to_csv()})
    direct = MODEL.solve({"PLANTS": grid.index, "cap": grid})
    assert values(MODEL.solve(folder), "cap") == values(direct, "cap") == [1.5, 3, 2, 0]


def test_a_frames_only_column_of_numbers_has_the_values():
    notes = pd.array(["new", None], "string")
    frame = pd.DataFrame({"plant": ["Lyon", "Lille"], "note": notes, "MW": [4, 5]})
    assert values(MODEL.solve({"PLANTS": ["Lyon", "Lille"], "size": frame}), "size") == [4, 5]


def test_two_near_table_names_are_both_named():
    folder = write_folder(SETS | {"C_ap": "p,2030\nLyon,1\n", "ca_p": "p,2030\nLyon,2\n"})
    with pytest.raises(TableError, match=r"C_ap\.csv and .*ca_p\.csv may each be cap"):
        MODEL.solve(folder)


def test_the_remedy_for_numbers_in_text_cells_works_under_d():
    pd.DataFrame({"Z": ["2030"]}).to_excel("d.xlsx", sheet_name="Z", index=False)
    model = loads("set Z;")
    assert "--table-option numeric_text=number" in model.solve("d.xlsx").warnings[0]
    result = model.solve("d.xlsx", table_options={"numeric_text": "number"})
    assert (result["Z"]["Z"].tolist(), result.warnings) == ([2030], [])


def test_a_file_that_quotes_every_field():
    write_folder({"f": '"year","v"\n"2029","2"\n"2030","1"\n'})
    text = """set Y; param v{Y}; table t IN "CSV" "d/f.csv" %s: Y <- [year], v;
        param late := sum{y in Y: y >= 2030} v[y];"""
    assert '"numeric_text=number"' in loads(text % "").solve().warnings[0]
    result = loads(text % '"numeric_text=number"').solve()
    assert (values(result, "late"), result.warnings) == ([1], [])
