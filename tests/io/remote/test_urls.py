"""URLs where paths go: on a real S3 server, a web server, and another of fsspec's schemes."""

import io
import itertools
import os
import subprocess
import sys
import time
from pathlib import Path

import fsspec
import pandas as pd
import pytest

import mathprog_io
from mathprog_io.plugin import Driver, TargetKind, register_driver
from tests.support import buckets
from tests.support.archives import OPTIMUM, READING, TABLES, WRITING, under, zipped
from tests.support.commands import SHIPPING
from tests.support.servers import PASSWORD, free_port

SIGNATURE = f"?s={PASSWORD}%2F"


@pytest.mark.parametrize(
    ("driver", "name", "more"),
    [
        ("CSV", "t é+1.csv.zst", ""),
        ("Parquet", "t.parquet", ""),
        ("JSON", "t.json", ""),
        ("Excel", "t.xlsx", ""),
        ("xBASE", "t.dbf", '" "N(5)N(5)'),
    ],
)
def test_each_file_driver_writes_and_reads_a_bucket(run, bucket, driver, name, more):
    url = f"{bucket.url}/a/{name}"
    assert url in run(WRITING % (2, driver, url + more)).err
    assert list(bucket.contents()) == [f"a/{name}"]
    assert run(READING % (driver, url)).out == "30\n"


def test_every_input_and_output_of_a_run(command, bucket):
    url = bucket.url
    tables = f'solve; table o{{1..1}} OUT "CSV" "{url}/out/o.csv": total + fee ~ total;'
    tables += f'printf "hi" >> "{url}/out/log";'
    bucket.put(under("data", TABLES) | {"m.mod": SHIPPING, "m.tables": tables, "out/log": "oh "})
    bucket.put({"p.dat": "param fee := 2;"})
    inputs = (
        f"{url}/m.mod",
        "-d",
        f"{url}/data/",
        "--patch",
        f"{url}/p.dat",
        "--tables",
        f"{url}/m.tables",
    )
    files = {"--report": "r.html", "--wlp": "p.lp", "-w": "s.sol", "--log": "run.log"}
    outputs = [word for flag, name in files.items() for word in (flag, f"{url}/out/{name}")]
    assert command("run", *inputs, *outputs).code == 0
    held = bucket.contents()
    assert (held["out/o.csv"], held["out/log"]) == (b"total\n180\n", b"oh hi")
    assert all(held[f"out/{name}"] for name in files.values())
    assert command("run", *inputs, "-r", f"{url}/out/s.sol").out == "Lyon sends 36\n"
    assert os.listdir() == ["ship.mod"]


@pytest.mark.parametrize("name", ["runs", "runs.parquet", "runs.xlsx"])
def test_stored_runs_and_exports(command, bucket, name):
    url, model = f"{bucket.url}/{name}", mathprog_io.load("ship.mod")
    assert command("export", "ship.mod", "--to", url).code == 0
    assert model.solve(data=url, save_solution=url, scenario="a", save_inputs=True).objective == 175
    model.solve(data={"demand[Nice]": 26}, save_solution=url, scenario="b")
    assert mathprog_io.replay(url, "a").same_objective
    assert [run["objective"] for run in mathprog_io.diff(url, "a", "b").runs] == [175, 178]
    assert command("report", url, "--to", f"{bucket.url}/r.html").code == 0
    held = bucket.contents()
    assert b"Lille" in held["r.html"]
    assert not [key for key in held if "/." in f"/{key}"]  # no lock or journal is left
    if name == "runs.parquet":
        totals = pd.read_parquet(io.BytesIO(held[f"{name}/total.parquet"]))
        assert totals.value.tolist() == [175, 178]


def test_a_data_set_a_pattern_and_an_archive_in_a_bucket(run, bucket):
    parts = {f"k={k}/p.parquet": pd.DataFrame({"v": [2]}).to_parquet() for k in ("a:b", "a_b")}
    bucket.put(under("set", parts) | {"s/a.csv": "k,v\na,1", "s/b.csv": "v,k\n2,b", "s/c": ""})
    bucket.put({"d.zip": zipped(under("top", TABLES))})
    assert run(READING % ("Parquet", f"{bucket.url}/set")).out == "4\n"
    assert run(READING % ("CSV", f"{bucket.url}/s/*.csv")).out == "3\n"
    assert mathprog_io.load("ship.mod").solve(data=f"{bucket.url}/d.zip").objective == OPTIMUM


def test_a_jobs_paths_start_from_its_folder_in_the_bucket(command, bucket):
    job = 'model = "../m.mod"\ndata = ["data"]\n'
    bucket.put(under("j/data", TABLES) | {"m.mod": SHIPPING, "j/job.toml": job})
    assert command("run", "--job", f"{bucket.url}/j/job.toml").out == "Lyon sends 36\n"


@pytest.mark.cluster
def test_a_sweeps_workers_need_no_login(command, bucket, relay):
    from distributed import LocalCluster

    model = SHIPPING.replace("solve;", f'table t IN "CSV" "{bucket.url}/v.csv": [k], v; solve;')
    Path("m.mod").write_text("param v{1..1};" + model)
    scenarios = "scenario,data\nlow,\nhigh,high\n"
    bucket.put(under("s/high", TABLES) | {"s/scenarios.csv": scenarios, "v.csv": "k,v\n1,1"})
    no_login = {"AWS_SECRET_ACCESS_KEY": "wrong"}
    with LocalCluster(n_workers=1, dashboard_address=None, env=no_login) as cluster:
        done = command(
            *("sweep", "m.mod", "--scenarios", f"{bucket.url}/s/scenarios.csv"),
            *("--save-solution", f"{bucket.url}/runs", "--output-folder", f"{bucket.url}/out"),
            *("--scheduler", cluster.scheduler_address),
        )
    held = bucket.contents()
    assert done.code == 0, done.err
    assert sorted(pd.read_csv(io.BytesIO(held["runs/total.csv"])).value) == [175, OPTIMUM]
    assert held["out/high/display.txt"] == b"Lyon sends 36\n"


def test_a_plugin_needs_no_change(run, web, own_registry):
    class Asking(Driver):
        def read(self, table):
            yield {"k": "a", "v": table.unit.current(table.location).read_text()}

    class Opening(Driver):
        def read(self, table):
            yield {"k": "a", "v": Path(table.location).read_text()}

    class Service(Driver):
        target_kind = TargetKind(schemes=["http"])

        def read(self, table):
            yield {"k": "a", "v": table.location.count("*")}

        def tables(self, table):
            return []

    (web[0] / "seven").write_text("7")
    for driver in Asking, Opening, Service:
        register_driver(driver.__name__, driver)
    assert run(READING % ("Asking", f"{web[1]}/seven")).out == "7\n"
    assert run(READING % ("Opening", f"{web[1]}/seven")).out == "7\n"
    assert run(READING % ("Service", f"{web[1]}/*")).out == "1\n"
    assert "has no table for any set" in run(SHIPPING, "-d", f"{web[1]}/api").err


def test_any_other_scheme_of_fsspec(command, run):
    url = f"memory://{os.urandom(4).hex()}"
    for _ in range(2):
        assert run(WRITING % (1, "CSV", f'{url}/t.csv" "mode=append')).code == 0
        assert command("run", "ship.mod", "--save-solution", f"{url}/runs").code == 0
    with fsspec.open(f"{url}/t.csv") as file:
        assert file.read() == b"k,v\n1,10\n1,10\n"
    assert len(pd.read_csv(f"{url}/runs/mathprog_runs.csv")) == 2


def test_file_urls(command, run, folder):
    url = (folder / "my data").as_uri()
    assert command("export", (folder / "ship.mod").as_uri(), "--to", url).code == 0
    assert command("run", "ship.mod", "-d", url, "--wlp", f"{url}/p.lp").code == 0
    assert run(WRITING % (2, "CSV", f"{url}/t.csv") + f'printf "" > "{url}/x";').code == 0
    assert run(READING % ("CSV", f"{url}/t.csv")).out == "30\n"
    assert {"cost.csv", "p.lp", "t.csv", "x"} <= set(os.listdir("my data"))


@pytest.mark.parametrize("name", ["signed.zip", "signed/data.zip/content"])
def test_a_signature_is_never_shown_or_stored(command, web, name):
    folder, site = web
    model = f'param v{{1..1}}; table t IN "CSV" "{site}/signed.csv{SIGNATURE}": [k], v;' + SHIPPING
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(zipped(TABLES))
    (folder / "signed.mod").write_text(model)
    inputs = f"{site}/signed.mod{SIGNATURE}", "-d", f"{site}/{name}{SIGNATURE}"
    outputs = "--save-solution", "runs", "--save-inputs", "--report", "r.html", "--log", "log"
    said = command("run", *inputs).err + command("validate", *inputs, "--json").out
    assert "signed.csv?***: no such file" in said
    (folder / "signed.csv").write_text("k,v\n1,1\n")
    done = command("run", *inputs, *outputs, "--json")
    assert f'"objective": {OPTIMUM}' in done.out
    stored = mathprog_io.replay("runs", pd.read_csv("runs/mathprog_runs.csv").run_id[0])
    assert stored.same_objective
    written = "".join(p.read_text("utf-8") for p in Path().rglob("*") if p.is_file())
    texts = "".join(source.text for source in stored.result._outcome.model.sources)
    assert PASSWORD not in said + done.out + done.err + written + texts


@pytest.mark.parametrize("url", ["http://127.0.0.1:1/out", "nosuch://host/out", "a/nosuch://b/out"])
def test_no_url_makes_a_folder(command, run, url):
    failures = [run(WRITING % (1, driver, f"{url}.x")) for driver in ("CSV", "Parquet", "Excel")]
    failures += [run(f'printf "x" {sign} "{url}";') for sign in (">", ">>")]
    for flag in "--save-solution", "--wlp", "-o", "--log", "--display":
        failures.append(command("run", "ship.mod", flag, url))
    failures.append(command("run", "ship.mod", "--report", f"{url}.html"))
    failures.append(command("run", "ship.mod", "--save-solution", f"sqlite:///{url}"))
    failures.append(command("export", "ship.mod", "--to", url))
    assert [done for done in failures if not done.code or "Traceback" in done.err] == []
    with pytest.raises(mathprog_io.TableError):
        mathprog_io.load("ship.mod").matrix().write(Path("http://127.0.0.1:1/p.lp"))
    assert sorted(os.listdir()) == ["m.mod", "ship.mod"]


def test_the_message_names_the_package_that_a_scheme_needs(run, monkeypatch):
    for module in "gcsfs", "boxfs":
        monkeypatch.setitem(sys.modules, module, None)
    assert " fsspec gcsfs" in run(READING % ("CSV", "gs://b/t.csv")).err
    assert "install boxfs" in run(READING % ("CSV", "box://b/t.csv")).err


def test_each_failure_of_a_web_server_has_its_message(run, web):
    def message(url):
        return run(READING % ("CSV", url)).err

    assert "t.csv: no such file" in message(f"{web[1]}/t.csv")
    assert "the login was refused" in message(f"{web[1]}/signed.csv?s=old")
    assert "the server cannot be reached" in message(f"http://127.0.0.1:{free_port()}/t.csv")


def test_each_failure_of_a_bucket_has_its_message(run, command, bucket, relay):
    def message(url=f"{bucket.url}/t.csv"):
        return run(READING % ("CSV", url)).err

    bucket.put({"t.csv": "k,v\na,12\n"})
    assert "u.csv: no such file" in message(f"{bucket.url}/u.csv")
    assert "there is no such bucket" in message(f"{bucket.url}x/t.csv")
    assert "no: no such file" in command("run", "ship.mod", "-d", f"{bucket.url}/no").err
    assert "must be on a disk" in run(SHIPPING, "--save-solution", f"{bucket.url}/r.duckdb").err
    relay.on_request = lambda method, path: "cut" if method == "GET" else None
    assert "the download was cut short" in message()
    relay.on_request = lambda method, path: time.sleep(1)
    fsspec.config.conf["s3"]["config_kwargs"]["read_timeout"] = 0.1
    assert "the server did not answer in time" in message()


def test_a_wrong_login_shows_before_the_solve(run, bucket):
    fsspec.config.conf["s3"] |= {"key": "mathprog", "secret": PASSWORD[::-1]}
    done = run(SHIPPING.replace("data;", WRITING % (1, "CSV", f"{bucket.url}/t.csv") + "data;"))
    assert "the login was refused" in done.err
    assert (done.out, PASSWORD[::-1] in done.err) == ("", False)


@pytest.mark.slow
def test_a_local_run_imports_none_of_it():
    Path("d.zip").write_bytes(zipped(TABLES))
    script = (
        "import sys, mathprog_io\n"
        "mathprog_io.load('ship.mod').solve(data='d.zip', save_solution='sqlite:///r.db')\n"
        "print({'fsspec', 's3fs', 'aiohttp'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("set()\n")


def test_a_web_file_may_get_a_new_version_but_not_a_new_content(run, web, monkeypatch):
    file, url, times = web[0] / "t.csv", f"{web[1]}/t.csv", itertools.count(10**9, 10)
    answer, values = buckets.WebFiles.send_head, itertools.repeat(5)

    def rewriting(handler):
        file.write_text(f"k,v\na,{next(values)}")
        os.utime(file, (0, next(times)))
        return answer(handler)

    monkeypatch.setattr(buckets.WebFiles, "send_head", rewriting)
    assert run(READING % ("CSV", url)).out == "5\n"
    values = itertools.count()
    assert "t.csv was replaced while" in run(READING % ("CSV", url)).err


def test_a_folder_on_a_web_server_gets_a_hint(command, web):
    assert "Name a zip file" in command("run", "ship.mod", "-d", f"{web[1]}/").err
