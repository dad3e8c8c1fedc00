"""Routes that glpsol lacks, each beside the plain way to do the job with `mathprog-io run`."""

import json
import math
import shlex
import sqlite3
from collections.abc import Callable
from contextlib import chdir, closing
from pathlib import Path

from benchmarks import inputs
from benchmarks.agreement import Disagreement
from benchmarks.cases import CASES as GLPSOL_CASES
from benchmarks.cases import Workplace
from benchmarks.side_by_side import OURS, Bench

Seconds = tuple[float, float]
"""The plain way's time, and the route's."""

_SAVING = ["--save-solution", "sqlite:///runs.db"]
_ROOM = (
    "SELECT sum(payload) / 1000.0 FROM dbstat JOIN sqlite_master USING (name)"
    " WHERE tbl_name LIKE 'mathprog%' AND tbl_name NOT IN ('mathprog_runs', 'mathprog_tables')"
)
_RATE = "DiscountRate[SIMPLICITY]"
_RATES = [f"0.0{40 + step}" for step in range(20)]


def _sweep(bench: Bench, place: Workplace, folder: Path) -> Seconds:
    """The plain runs write only the model's CSV tables. The sweep stores the solution too."""
    files = GLPSOL_CASES["osemosys-solved"].prepare(place, folder).inputs
    inputs.write_csv(folder / "rates.csv", f"scenario,{_RATE}", [(x, x) for x in _RATES])
    for rate in _RATES:
        (folder / rate / "results").mkdir(parents=True)
    run = f"cd $0 && {shlex.join([*OURS, *files])} --set '{_RATE}='$0 --json > run.json"
    loop = f"echo {' '.join(_RATES)} | xargs -n1 -P2 sh -c {shlex.quote(run)}"
    plain = bench.timed(["sh", "-c", loop], folder).seconds
    optima = [
        json.loads((bench.last_run / x / "run.json").read_text())["objective"] for x in _RATES
    ]

    options = ["--scenarios", "rates.csv", *_SAVING, "--skip-zeros", "--workers", "2"]
    swept = bench.timed([OURS[0], "sweep", *files, *options], folder).seconds
    stored = _column(bench, "SELECT objective FROM mathprog_runs ORDER BY scenario")
    if not all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(optima, stored, strict=True)):
        raise Disagreement(f"the optima differ: {optima} and {stored}")
    return plain, swept


def _save_solution(bench: Bench, place: Workplace, folder: Path) -> Seconds:
    command = [*OURS, *GLPSOL_CASES["osemosys-solved"].prepare(place, folder).inputs]
    plain, saving = (bench.timed([*command, *flags], folder).seconds for flags in ([], _SAVING))
    tables = _column(bench, "SELECT table_name FROM mathprog_tables")
    rows = sum(_column(bench, f'SELECT count(*) FROM "{table}"')[0] for table in tables)
    if rows < 880_000:
        raise Disagreement(f"only {rows:,} rows were stored")
    return plain, saving


def _save_inputs(bench: Bench, place: Workplace, folder: Path) -> Seconds:
    command = [*OURS, *GLPSOL_CASES["osemosys-solved"].prepare(place, folder).inputs, *_SAVING]
    plain, saving = (bench.timed([*command, *f], folder).seconds for f in ([], ["--save-inputs"]))
    if len(_column(bench, "SELECT DISTINCT hash FROM mathprog_contents")) < 20:
        raise Disagreement("the inputs were not stored")
    return plain, saving


def _room_of_inputs(bench: Bench, place: Workplace, folder: Path) -> tuple[float, float]:
    """In kB, in the lineage's tables and indexes. Whole pages would hide the growth."""
    import mathprog_io

    model, sizes = mathprog_io.load(place.public("osemosys.txt")), []
    model.export(place.public("simplicity.txt"), to=folder / "data")
    with chdir(folder):
        for run in range(31):
            rate = [("SIMPLICITY", 0.04 + run / 999)]
            inputs.write_csv(Path("data/DiscountRate.csv"), "r,value", rate)
            result = model.solve("data", time_limit=0, save_solution=_SAVING[1], save_inputs=True)
            with closing(sqlite3.connect("runs.db")) as database:
                sizes += database.execute(_ROOM).fetchone()
        if mathprog_io.replay(_SAVING[1], str(result.run_id)).same_matrix is not True:
            raise Disagreement("the last run is not replayed")
    return sizes[0], sizes[-1]


def _wide_csv(bench: Bench, place: Workplace, folder: Path) -> Seconds:
    """`read-csv-wide` checks that the two files give the same values."""
    job = GLPSOL_CASES["read-csv-wide"].prepare(place, folder)
    assert job.our_inputs
    long, wide = ([*OURS, *files, *job.flags] for files in (job.inputs, job.our_inputs))
    return bench.timed(long, folder).seconds, bench.timed(wide, folder).seconds


def _worth(bench: Bench, place: Workplace, folder: Path) -> Seconds:
    plain = [*OURS, *GLPSOL_CASES["osemosys-solved"].prepare(place, folder).inputs]
    asked = [*plain, "--worth", "CapitalCost,SpecifiedAnnualDemand"]
    return bench.timed(plain, folder).seconds, bench.timed(asked, folder).seconds


def _explanation(bench: Bench, place: Workplace, folder: Path) -> Seconds:
    plain = [*OURS, *GLPSOL_CASES["osemosys-solved"].prepare(place, folder).inputs]
    spoilt = shlex.join([*plain, "--set", "AccumulatedAnnualDemand[SIMPLICITY,ETH,2030]=150"])
    confirmed = ["sh", "-c", f"{spoilt} 2>&1 | grep 'is feasible with'"]
    return bench.timed(plain, folder).seconds, bench.timed(confirmed, folder).seconds


def _column(bench: Bench, query: str) -> list:
    with closing(sqlite3.connect(bench.last_run / "runs.db")) as database:
        return [value for (value,) in database.execute(query)]


CASES: dict[str, tuple[str, Callable[[Bench, Workplace, Path], Seconds]]] = {
    "sweep": (
        "A sweep of 20 scenarios of `osemosys-solved` to SQLite with `--skip-zeros`, "
        "against 20 runs under `xargs -P2` that store no solution",
        _sweep,
    ),
    "save-solution": (
        "`osemosys-solved` with `--save-solution` to SQLite, against the same without",
        _save_solution,
    ),
    "save-inputs": (
        "`save-solution` with `--save-inputs`, against the same without",
        _save_inputs,
    ),
    "save-inputs-room": (
        "In kB: the lineage of simplicity after 30 more runs that each change one small table, "
        "against that of the first",
        _room_of_inputs,
    ),
    "worth": ("`osemosys-solved` with `--worth` for two parameters, against none", _worth),
    "explanation": (
        "`osemosys-solved` with one demand too large, up to a confirmed repair, against as it is",
        _explanation,
    ),
    "wide-csv": (
        "`table IN` of 1,000,000 values from a wide CSV file, against a long one",
        _wide_csv,
    ),
}
