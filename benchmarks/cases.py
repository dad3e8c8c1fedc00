"""The cases that both programs run. Each function fills a folder and says what to run there."""

import re
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import inputs
from tests.support.databases import Database
from tests.support.servers import running_server

_LANES_TABLE = "(plant VARCHAR(20), market VARCHAR(20), cost DOUBLE)"


class Missing(Exception):
    """A public model that the case needs is not there."""


class Workplace:
    """Where the public models are, and database servers that start on first use."""

    def __init__(self, public: Path | None, examples: Path, stack: ExitStack) -> None:
        self._public, self.examples, self._stack = public, examples, stack
        self._databases: dict[str, Database] = {}

    def public(self, name: str) -> Path:
        if self._public is None or not (self._public / name).exists():
            raise Missing(f"needs {name} in the folder given by --models")
        return self._public / name

    def database(self, kind: str) -> Database:
        if kind not in self._databases:
            server = self._stack.enter_context(running_server(kind, durable=True))
            self._databases[kind] = self._stack.enter_context(server.new_database())
        return self._databases[kind]


class Job(NamedTuple):
    """`inputs` name the model and data, and `flags` what to do with them.

    `result` reads what a run wrote, for comparison. `solved` runs also compare their optimum,
    and `replayed` ones are given our solution with `-r`. `checking` are further inputs for
    the untimed runs that compare the matrices. `our_inputs` stand in for `inputs` where we read the
    same data in a form that glpsol cannot.
    """

    inputs: list[str]
    flags: tuple[str, ...] = ("--check",)
    result: Callable[[Path], object] | None = None
    solved: bool = False
    replayed: bool = False
    checking: tuple[str, ...] = ()
    our_inputs: list[str] | None = None


class Case(NamedTuple):
    """What is measured, in words, and the function that sets it up in a folder."""

    label: str
    prepare: Callable[[Workplace, Path], Job]


def _osemosys(model: str, *flags: str, solved: bool = False) -> Callable[[Workplace, Path], Job]:
    def prepare(place: Workplace, folder: Path) -> Job:
        (folder / "results").mkdir()
        files = ["-m", str(place.public(model)), "-d", str(place.public("simplicity.txt"))]
        return Job(files, flags if solved else ("--check", *flags), solved=solved)

    return prepare


def _flextool(place: Workplace, folder: Path, *, replayed: bool) -> Job:
    shutil.copytree(place.public("flextool-large"), folder, dirs_exist_ok=True)
    files = ["-m", str(place.public("flextool.mod")), "-d", "flextool_base.dat"]
    return Job(files, (), replayed=True) if replayed else Job(files)


def _huge(place: Workplace, folder: Path) -> Job:
    if not (place.examples / "huge.mod").exists():
        raise Missing("needs GLPK's examples in the folder given by --examples")
    return Job(["-m", str(place.examples / "huge.mod")])


def _data_section(place: Workplace, folder: Path) -> Job:
    inputs.write_data_section(folder / "case.dat")
    return Job(["-m", str(inputs.MODELS / "data_section.mod"), "-d", "case.dat"])


def _table_job(folder: Path, model: str, *, has_sql: bool = True, **data: object) -> list[str]:
    text = (inputs.MODELS / model).read_text()
    if not has_sql:
        text = re.sub(r"(driver \w+) [^:]*:", r"\1:", text)
    (folder / model).write_text(text)
    inputs.write_data(folder / "case.dat", **data)
    return ["-m", model, "-d", "case.dat"]


def _own_model(place: Workplace, folder: Path, *, name: str) -> Job:
    """One of our models that needs no data. What it prints is compared."""
    files = ["-m", str(inputs.MODELS / f"{name}.mod"), "-y", "printed.txt"]
    return Job(files, result=lambda where: (where / "printed.txt").read_text())


def _flat_model(place: Workplace, folder: Path, *, is_indexed: bool) -> Job:
    inputs.write_flat_model(folder / "flat.mod", is_indexed=is_indexed)
    return Job(["-m", "flat.mod"])


def _reading_job(folder: Path, **data: object) -> Job:
    """Times `table IN` alone. The values are summed only to check that both programs agree."""
    inputs.write_data(folder / "sums.dat", sums=1)
    files = _table_job(folder, "read.mod", has_sql="query" in data, **data)
    return Job(files, checking=("-d", "sums.dat"))


def _read_csv(place: Workplace, folder: Path, *, records: Callable[[], list]) -> Job:
    inputs.write_csv(folder / "lanes.csv", "plant,market,cost", records())
    return _reading_job(folder, driver="CSV", source="lanes.csv")


def _read_and_sum_csv(place: Workplace, folder: Path) -> Job:
    job = _read_csv(place, folder, records=inputs.lanes)
    return Job([*job.inputs, *job.checking])


def _read_wide_csv(place: Workplace, folder: Path) -> Job:
    """The values of `read-csv`, which glpsol reads from the long file and we from a wide one."""
    inputs.write_wide_csv(folder / "wide.csv", "plant", inputs.lanes())
    inputs.write_data(folder / "wide.dat", driver="CSV", source="wide.csv", query="wide=market")
    shutil.copy(inputs.MODELS / "read.mod", folder / "wide.mod")
    job = _read_csv(place, folder, records=inputs.lanes)
    return job._replace(our_inputs=["-m", "wide.mod", "-d", "wide.dat"])


def _read_database(place: Workplace, folder: Path, *, driver: str) -> Job:
    database = (
        place.database("mariadb")
        if driver == "MySQL"
        else Database("sqlite", str(folder / "lanes.db"))
    )
    database.execute(f"CREATE TABLE lanes {_LANES_TABLE}")
    database.insert("lanes", inputs.lanes())
    source = database.connection_for(driver)
    if driver == "ODBC":  # glpsol's driver manager finds the driver by its file
        (folder / "lanes.db").rename(folder.parent / "lanes.db")
        library = next(Path("/usr/lib").glob("**/libsqlite3odbc.so"))
        source = f"DRIVER={library};Database=../lanes.db"
    return _reading_job(folder, driver=driver, source=source, query="lanes")


def _write_mariadb(place: Workplace, folder: Path) -> Job:
    database = place.database("mariadb")
    database.execute(f"CREATE TABLE written {_LANES_TABLE}")
    data = {"driver": "MySQL", "target": database.mysql_string, "plants": 100, "markets": 200}

    def result(_: Path) -> object:
        return [(*keys, f"{cost:.9g}") for *keys, cost in database.rows("written")]

    return Job(_table_job(folder, "write.mod", **data), result=result)


def _write_csv(place: Workplace, folder: Path) -> Job:
    data = {"driver": "CSV", "target": "lanes.csv", "plants": 1000, "markets": 1000}
    files = _table_job(folder, "write.mod", has_sql=False, **data)
    return Job(files, result=lambda where: (where / "lanes.csv").read_bytes())


CASES = {
    "osemosys-check": Case("OSeMOSYS with simplicity, `--check`", _osemosys("osemosys.txt")),
    **{
        f"osemosys-{ending.replace('.', '-')}": Case(
            f"The same with `{flag} p.{ending}`", _osemosys("osemosys.txt", flag, f"p.{ending}")
        )
        for packing in ("", ".gz")
        for flag, kind in (("--wfreemps", "mps"), ("--wlp", "lp"), ("--wglp", "glp"))
        for ending in [kind + packing]
    },
    "osemosys-solved": Case(
        "The same solved, with its 29 tables", _osemosys("osemosys.txt", solved=True)
    ),
    "osemosys-fast-check": Case(
        "`osemosys_fast.txt` with simplicity, `--check`", _osemosys("osemosys_fast.txt")
    ),
    "flextool-check": Case(
        "FlexTool with 455,521 rows, `--check`", partial(_flextool, replayed=False)
    ),
    "flextool-reports": Case(
        "The same with its reports, after `-r`", partial(_flextool, replayed=True)
    ),
    "huge-check": Case("GLPK's `huge.mod`, `--check`", _huge),
    "data-section": Case("A data section of 1,000,000 values, and their sum", _data_section),
    "recursion-forwards": Case(
        "A stock carried forwards with `min`: 900 by 1,041 members, each a variable's bound",
        partial(_own_model, name="recursion_forwards"),
    ),
    "recursion-backwards": Case(
        "Two dynamic programmes: backwards with `max`, forwards with `sum`",
        partial(_own_model, name="recursion_backwards"),
    ),
    "recursion-paths": Case(
        "Shortest paths between all pairs of 90 towns",
        partial(_own_model, name="recursion_paths"),
    ),
    "recursion-diagonal": Case(
        "A recursion on both subscripts: 1,501 by 1,501 members",
        partial(_own_model, name="recursion_diagonal"),
    ),
    "random-points": Case(
        "Distances, indexed sets and ranks over 1,500 random points",
        partial(_own_model, name="random_points"),
    ),
    "joined-keys": Case(
        "500,000 variables whose keys are joined with `&`", partial(_own_model, name="joined_keys")
    ),
    "flat-scalars": Case(
        "20,000 constraints of 8 terms, each a statement, over `x17`",
        partial(_flat_model, is_indexed=False),
    ),
    "flat-indexed": Case("The same over `x[17]`", partial(_flat_model, is_indexed=True)),
    "read-csv": Case(
        "`table IN` alone of 1,000,000 CSV rows: two text keys and a short number",
        partial(_read_csv, records=inputs.lanes),
    ),
    "read-csv-wide": Case(
        "The same values: we read 1,000 wide rows, and glpsol the long file", _read_wide_csv
    ),
    "read-csv-17-digits": Case(
        "As `read-csv`, with 17-digit numbers", partial(_read_csv, records=inputs.computed_lanes)
    ),
    "read-csv-distinct": Case(
        "As `read-csv`, but no first key comes twice", partial(_read_csv, records=inputs.orders)
    ),
    "read-and-sum-csv": Case("As `read-csv`, and then the sum of all values", _read_and_sum_csv),
    "read-sqlite": Case(
        "As `read-csv`, from SQLite by the ODBC driver", partial(_read_database, driver="ODBC")
    ),
    "read-mariadb": Case(
        "As `read-csv`, from MariaDB by the MySQL driver", partial(_read_database, driver="MySQL")
    ),
    "write-mariadb": Case("`table OUT` of 20,000 computed rows to MariaDB", _write_mariadb),
    "write-csv": Case("`table OUT` of 1,000,000 computed rows to CSV", _write_csv),
}
