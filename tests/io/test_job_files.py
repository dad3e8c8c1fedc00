"""Job files, on the command line and in Python."""

import json
from pathlib import Path

import pytest

import mathprog_io
from mathprog_io._cli.commands import commands

MODEL = """\
param a default 1; param b default 1; param day symbolic default 'none';
var x <= 10 * a + b; maximize gain: x; solve; printf day;
"""
JOB = """\
model = "m.mod"
tables = "t.mod"
save-solution = "dsn:store"
set = {a = 2, b = 3}
dsn.erp = "sqlite:///dev.db"
dsn.store = "sqlite:///runs.db"

[env.prod]
set.b = 4
dsn.erp = "${ERP_URL}"
dsn.store = "${STORE_URL}"
"""


@pytest.fixture(autouse=True)
def files(folder, monkeypatch):
    for name in ("ERP_URL", "STORE_URL"):
        monkeypatch.delenv(name, raising=False)
    Path("job").mkdir()
    Path("job/m.mod").write_text(MODEL)
    Path("job/t.mod").write_text('table t{1..1} OUT "SQL" "erp" "plan": x;')
    Path("job/j.toml").write_text(JOB)


@pytest.fixture
def job(command):
    """Run a command with job/j.toml, which gets this text if one is given."""

    def run_job(name, *flags, text=None):
        if text is not None:
            Path("job/j.toml").write_text(text, encoding="utf-8")
        return command(name, "--job", "job/j.toml", *flags)

    return run_job


def objective(done):
    assert done.code == 0, done.err
    return json.loads(done.out)["objective"]


def made():
    names = {path.as_posix() for path in Path().rglob("*") if path.is_file()}
    return names - {"ship.mod", "job/m.mod", "job/t.mod", "job/j.toml"}


def test_paths_start_from_the_jobs_folder(job):
    done = job("run", "--json", "-o", "here.txt", text=f'write = "out/x.sol"\n{JOB}')
    assert (objective(done), json.loads(done.out)["warnings"]) == (23, [])
    assert made() == {"job/dev.db", "job/runs.db", "job/out/x.sol", "here.txt"}


def test_the_environment_overrides_and_the_command_line_overrides_both(job, monkeypatch):
    monkeypatch.setenv("ERP_URL", "sqlite:///prod.db")
    flags = "--json", "--env", "prod", "--dsn", "store=sqlite:///mine.db"
    assert objective(job("run", *flags)) == 24
    assert objective(job("run", "--set", "b=5", *flags)) == 25
    assert made() == {"job/prod.db", "mine.db"}


def test_a_connection_without_a_name_overrides_the_jobs_for_tables(job):
    assert job("run", "--dsn", "sqlite:///mine.db").code == 0
    assert made() == {"mine.db", "job/runs.db"}


def test_the_command_line_names_another_model(job):
    for flags in (["ship.mod"], ["-m", "ship.mod"]):
        assert objective(job("run", *flags, text='model = "${NONE}"\njson = true')) == 175


def test_repeatable_options_add_up(job):
    Path("job/a.dat").write_text("param a := 5;")
    Path("b.dat").write_text("param b := 6;")
    text = 'model = "m.mod"\ndata = ["a.dat"]\nset = ["day=${NONE}"]\n[env.x]\ndata = "./a.dat"'
    flags = "--env=x", "-d", "b.dat", "-d", "job/a.dat", "--set", "day=Monday", "--json"
    assert objective(job("run", *flags, text=text)) == 56


@pytest.mark.parametrize(
    ("value", "printed"),
    [("2030-01-02", "2030-01-02"), ('"${DAY}, $5 $${DAY}"', "Monday, $5 ${DAY}"), ("7", "7")],
)
def test_values_are_given_as_they_would_be_typed(job, monkeypatch, value, printed):
    monkeypatch.setenv("DAY", "Monday")
    assert job("run", text=f'\ufeffmodel = "m.mod"\r\nset.day = {value}').out == printed


def test_changes_keep_their_order_on_the_command_line_and_in_python(job):
    text = """model = "../ship.mod"
        only.MARKETS = "Paris"
        patch = "fee.dat"
        set = {"cost[Lyon,Paris]" = 9, "cost[*,Paris]" = 2}
        env.x.set = ["cost[Lyon,Paris]=1", "fee*=2"]"""
    Path("job/fee.dat").write_text("param fee := 100;")
    assert objective(job("run", "--env", "x", "--json", text=text)) == 240
    in_python = mathprog_io.load_job("job/j.toml", env="x")
    assert in_python.solve().objective == 240
    assert in_python.solve(only={"MARKETS": ["Nice"]}, patch={"fee": 1}).objective == 77


def test_one_file_serves_every_command(job):
    text = f'to = "exported"\nworkers = 2\ntable-option.results.schema = "main"\n{JOB}'
    for words in ("validate", "export", "run --check", "run", "report --to runs.html"):
        done = job(*words.split(), text=text)
        assert (done.code, "Warning" in done.err) == (0, False), done.err
    assert {"job/exported/a.csv", "runs.html"} <= made()
    assert "Missing option '--to'" in job("report").err
    assert job("report", text=f'to = "all.html"\n{JOB}').code == 0
    assert "Missing option '--to'" in job("export").err


def test_a_variable_is_needed_only_where_it_is_used(job, monkeypatch):
    assert job("validate", "--env", "prod").code == 0
    monkeypatch.setenv("STORE_URI", "sqlite:///s.db")
    done = job("run", "--env", "prod")
    assert done.err.startswith("job/j.toml:11:1: ")
    assert "variable STORE_URL is not set" in done.err
    assert "Did you mean STORE_URI?" in done.err
    monkeypatch.setenv("STORE_URL", "sqlite:///s.db")
    done = job("run", "--env", "prod")
    assert "j.toml:10:1: " in done.err
    assert "variable ERP_URL is not set" in done.err
    assert (done.out, made()) == ("", set())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mip_gap = 0.1", "3:1: mip_gap is no option of any command"),
        ("[env.other]\ntmlimit = 1", "Did you mean tmlim?"),
        ("job = 'j.toml'", "3:1: job is no option"),
        ("mipgap = '2%'", "3:1: mipgap: '2%' is not a fraction"),
        ("solver = 'glpk'", "3:1: solver: 'glpk' is not one of"),
        ("nomip = 'perhaps'", "3:1: nomip: 'perhaps' is not a valid boolean"),
        ("report = true", "3:1: report is no switch, and takes FILE.html"),
        ("tmlim = [\n1,\n2]", "3:1: tmlim takes one value"),
        ("[data]\n\nx = 1", "5:1: data takes no table"),
        ("set.a = [1]", "3:1: expected a text, a number or a date"),
        ("set = 'a'", "3:1: set: 'a' is not of the form NAME=VALUE"),
        ("env = 'prod'", "3:1: env takes a table for each environment"),
        ("env.prod = 1", "3:1: an environment is a table"),
        ("scenario = '${DAY'", "3:1: write a variable as ${NAME}"),
        ("scenario = '${NONE}'", "3:1: the environment variable NONE is not set"),
        ('data = "C:\\temp\\new.dat"', "3:1: this path holds a control character"),
        ('data = "C:\\plans"', "Write a Windows path in single quotes"),
        ("report = 'host=db password=hush'", "3:1: that address is no file, folder or URL"),
        ("log = ''", "3:1: this path is empty"),
        ("scenario = base", "3:12: this is not valid TOML: invalid value"),
        ("data = [", "3:9: this is not valid TOML"),
        ("dsn = 'mysql://me:hush@host/db", "this is not valid TOML"),
        ("data = 'dsn:erp'\ndsn.erp = 'dev.db'", "4:1: this is neither a URL nor"),
    ],
)
def test_a_fault_names_its_place_and_nothing_is_written(job, text, message):
    done = job("run", text=f'model = "m.mod"\nsave-solution = "runs"\n{text}\n')
    assert (done.code, done.out, made()) == (2, "", set())
    assert done.err.startswith("job/j.toml:")
    assert message in done.err
    assert "hush" not in done.err


def test_faults_in_the_flags(job, command):
    assert "has no table [env.prd]\n  Did you mean prod?" in job("run", "--env", "prd").err
    assert "needs --job" in command("run", "ship.mod", "--env", "prod").err
    assert "Did you mean j.toml?" in command("run", "--job", "job/j.tml").err
    assert "j.toml is an input" in job("run", "--log", "job/j.toml").err
    assert "takes the table option shema" in job("run", text=f"table-option.shema='a'\n{JOB}").err


def test_every_option_is_a_key():
    keys = {
        flag[2:]
        for command in commands.commands.values()
        for option in command.params
        for flag in option.opts
        if flag.startswith("--") and flag not in ("--job", "--env")
    }
    Path("all.toml").write_text("".join(f"{key} = 1\n" for key in keys))
    assert {"require-gap", "scenarios", "runs"} <= keys
    assert repr(mathprog_io.load_job("all.toml")) == "<mathprog_io.Job all.toml>"


def test_python_takes_the_same_file():
    Path("job/j.toml").write_text(f'output = "x.txt"\nlog = "${{NONE}}"\nseed = 3\n{JOB}')
    job = mathprog_io.load_job("job/j.toml")
    assert job.validate().ok
    assert (job.solve(dry_run=True).objective, made()) == (23, set())
    assert job.solve().objective == 23
    assert job.solve({"b": 7}, scenario="mine", seed=4).objective == 27
    assert job.export(to="exported")["a"] == "a"
    assert {"job/dev.db", "job/runs.db", "job/x.txt"} <= made()
    with pytest.raises(TypeError, match="tmlim"):
        job.solve(tmlim=1)


def test_arguments_override_the_file_in_python():
    job = mathprog_io.load_job("job/j.toml", env="prod")
    with pytest.raises(mathprog_io.MathProgError, match="STORE_URL is not set") as caught:
        job.solve()
    assert caught.value.line == 11
    assert job.solve(dsn={"erp": "sqlite:///mine.db"}, save_solution=None).objective == 24
    assert made() == {"mine.db"}


def test_the_stored_runs_of_a_job_are_replayed_and_compared(job):
    Path("job/t.mod").write_text('table t{1..1} OUT "SQL" "erp" "plan": x, run_id, run_gap;')
    for name, b in (("low", 1), ("high", 2)):
        done = job("run", "--scenario", name, "--set", f"b={b}", text=f"save-inputs = true\n{JOB}")
        assert done.code == 0
    Path("job/dev.db").unlink()
    assert "objective 22" in job("replay", "high").out
    compared = mathprog_io.diff("sqlite:///job/runs.db", "low", "high")
    assert job("diff", "low", "high").out.strip() == str(compared)
    assert job("diff", "sqlite:///job/runs.db", "low", "high").code == 0
    assert made() == {"job/runs.db"}
