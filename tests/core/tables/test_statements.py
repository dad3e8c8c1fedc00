"""Table statements in whole models, with CSV files."""

from pathlib import Path

import pandas as pd
import pytest

import mathprog_io
from mathprog_core.errors import MathProgError

READ = 'table t IN "CSV" "t.csv": '
WRITE = 'OUT "CSV" "out.csv": '


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "t.csv": "k,v\na,1\nb,2\n",
        "other.csv": "k,v\nc,3\n",
        "empty.csv": "k,v\n",
        "twice.csv": "k,v\na,1\na,2\n",
        "gaps.csv": 'k,v,s\na,,x\nb,"5",\n',
        "out.csv": "old",
    }
    for name, text in files.items():
        Path(name).write_text(text)


def run(model):
    Path("m.mod").write_text(f"set S; param v{{S}};\n{model}\nend;\n")
    mathprog_io.load("m.mod").solve()
    return Path("out.csv").read_text()


SHOW = f"table o{{k in S}} {WRITE} k, v[k];"
SHOWN = 'k,v\n"a",1\n"b",2\n'


@pytest.mark.parametrize(
    ("model", "written"),
    [
        (f"{READ} S <- [k], v; {SHOW}", SHOWN),
        (f"{READ} S <- [k]; {READ} [k], v; {SHOW}", SHOWN),
        (f"var x >= 0; minimize z: x; solve; {READ} S <- [k], v; {SHOW}", SHOWN),
        (f'table t "alias" IN "c" & "sv" "t" & ".csv": S <- [k], v; {SHOW}', SHOWN),
        (
            f"param w{{S}}; param n{{S}} symbolic; {READ} S <- [k], v, w~v, n~k;"
            f"table o{{k in S}} {WRITE} n[k], w[k];",
            'n,w\n"a",1\n"b",2\n',
        ),
        (
            'param d{S} default 9; param s{S} symbolic default "-";'
            'table t IN "CSV" "gaps.csv": S <- [k], d~v, s;'
            f"table o{{k in S}} {WRITE} d[k], s[k];",
            'd,s\n9,"x"\n5,"-"\n',
        ),
        (
            'set D default {1}; table t IN "CSV" "empty.csv": D <- [absent];'
            f"table o{{d in D}} {WRITE} d;",
            "d\n",
        ),
        (f"param w{{1..2}} >= 5; {READ} [k], w~v;", "old"),
        (
            f"param w{{{{'a','b','z'}}}} default 0; check w['z'] = 0; {READ} [k], w~v;"
            f"table o{{k in {{'a','z'}}}} {WRITE} w[k];",
            "w\n1\n0\n",
        ),
        (f"param p{{i in 1..1}} := 7; table o{{i in 1..1}} {WRITE} p[i], i + 1;", "p,i\n7,2\n"),
        (f"var x >= 1; minimize z: x + 7; solve; table o{{1..1}} {WRITE} z;", "z\n1\n"),
        (
            f'table o{{i in 1..2}} {WRITE} i; set R; table r IN "CSV" "out.csv": R <- [i];'
            f"table o{{i in R}} {WRITE} i * 10 ~ j;",
            "j\n10\n20\n",
        ),
    ],
)
def test_accepted(model, written):
    assert run(model) == written


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ('table t IN "CSV" "twice.csv": S <- [k];', "twice.csv, line 3: duplicate key a .* line 2"),
        ('table t IN "CSV" "twice.csv": [k], v;', "twice.csv, line 3: duplicate key a .* line 2"),
        (f"{READ} S <- [v], v~k;", "t.csv, line 2: 'a' in field k is not a number"),
        (f"param w{{{{'a'}}}}; {READ} [k], w~v; check w['a'] = 1;", "t.csv, line 3"),
        (f"param w{{S}} >= 2; {READ} S <- [k], w~v; check w['b'] = 2;", "t.csv, line 2"),
        (f"set W within {{'a'}}; {READ} W <- [k]; check card(W) > 0;", "t.csv, line 3"),
        (f'{READ} S <- [k]; table u IN "CSV" "other.csv": S <- [k];', "already"),
        (f'table u IN "CSV" "empty.csv": [k], v; {READ} [k], v;', "already"),
        (f"{READ} [k], v; data; param v default 0;", "already"),
        (f"check card(S) > 0; {READ} S <- [k];", "S"),
        (f"param w{{{{'a','b'}}}} default 0; check w['a'] = 0; {READ} [k], w~v;", "was used with"),
        (
            f"set D default {{1}}; check card(D) > 0; {READ} D <- [k];",
            "D was used with its default",
        ),
        ('table v IN "CSV" "t.csv": S <- [k];', "v"),
        (f"param w; {READ} [k], w~v;", "w"),
        (f"param w{{S}} := 1; {READ} [k], w~v;", "w"),
        (f"set W{{S}}; {READ} W <- [k];", "W"),
        (f"{READ} S <- [1];", "field"),
        (f"for {{1..2}} {READ} S <- [k];", "for"),
        (f"table o {WRITE} 1~a;", "needs an indexing expression"),
        (f"table o{{i in 1..2}} {WRITE} 2 * i;", "field"),
        (f"var x; table o{{1..1}} {WRITE} x;", "solve"),
        ('table t IN "CVS" "t.csv": S <- [k];', "Did you mean CSV"),
    ],
)
def test_refused_at_the_models_line(model, message):
    with pytest.raises(MathProgError, match=message) as caught:
        run(model)
    assert (caught.value.file, caught.value.line) == ("m.mod", 2)
    assert Path("out.csv").read_text() == "old"


@pytest.mark.parametrize("first", ["'plan'", "'pl' & 'an'"])
def test_a_dsn_name_that_no_statement_uses_draws_a_warning(first):
    Path("m.mod").write_text(f"solve; table o{{i in 1..2}} OUT 'SQL' {first} 'o': i; end;\n")
    model = mathprog_io.load("m.mod")
    assert not model.solve(dsn="plan=sqlite:///a.db").warnings
    (warning,) = model.solve(dsn=["paln=sqlite:///a.db", "sqlite:///b.db"]).warnings
    assert "'paln', but no table statement" in warning
    assert "Did you mean plan?" in warning


@pytest.mark.parametrize("first", ["'plan'", "'pl' & 'an'"])
def test_a_dsn_name_for_a_statement_that_does_not_run_draws_none(first):
    Path("m.mod").write_text(f"solve; table o{{i in 1..2}} OUT 'SQL' {first} 'o': i; end;\n")
    assert not mathprog_io.load("m.mod").matrix(dsn="plan=sqlite:///a.db").warnings


def test_a_new_table_with_no_rows_has_number_columns_for_numeric_fields(postgresql):
    Path("m.mod").write_text(
        "param n; table o{i in 1..n} OUT 'SQL' 'plan' 'o': 'p' & i ~ k, i / 4 ~ v; end;\n"
    )
    for rows in (0, 1):
        mathprog_io.load("m.mod").matrix({"n": rows}, dsn=postgresql.url)
    assert postgresql.rows("o") == [("p1", 0.25)]


def test_periods_are_keys():
    Path("m.mod").write_text("set S; param v{S}; end;\n")
    for period, key in [("2030", 2030), ("2030Q1", "2030Q1"), ("2030-01", "2030-01")]:
        series = pd.Series([5], pd.PeriodIndex([pd.Period(period)]))
        result = mathprog_io.load("m.mod").solve({"S": [key], "v": series})
        assert result["v"].reset_index().to_numpy().tolist()[0][-2:] == [key, 5]
