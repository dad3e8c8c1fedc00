"""Build a SQLite database, run plan.mod against it, print the tables it wrote, and write a report.

python examples/planning/demo.py [FOLDER]

plan.db and report.html are made afresh in FOLDER, by default the project's build/demo.
"""

import shutil
import sqlite3
import subprocess
import sys
import sysconfig
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

HERE = Path(__file__).resolve().parent
RESULT_TABLES = ["production_plan", "line_use", "service"]


def build_database(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    with closing(sqlite3.connect(path)) as database:
        database.executescript((HERE / "inputs.sql").read_text(encoding="utf-8"))


def print_results(path: Path) -> None:
    with closing(sqlite3.connect(path)) as database:
        for name in RESULT_TABLES:
            table = pd.read_sql(f"SELECT * FROM {name}", database)
            print(f"\n{name}\n{table.to_string(index=False, float_format='{:g}'.format)}")


def main() -> int:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else HERE.parents[1] / "build" / "demo"
    database, report = folder / "plan.db", folder / "report.html"
    build_database(database)

    arguments = ["run", str(HERE / "plan.mod"), "--dsn", f"sqlite:///{database}"]
    can_report = find_spec("plotly") and find_spec("jinja2")
    if can_report:
        arguments += ["--report", str(report)]
    print("$ mathprog-io", *arguments, flush=True)
    # The command is beside this Python, even if its environment has not been activated.
    command = shutil.which("mathprog-io", path=sysconfig.get_path("scripts")) or "mathprog-io"
    exit_code = subprocess.call([command, *arguments])
    if exit_code == 0:
        print_results(database)
        if can_report:
            print(f"\nOpen the report in a web browser: {report.resolve().as_uri()}")
        else:
            print("\nFor a report with charts too, install the extra: pip install '.[report]'")
    return exit_code


if __name__ == "__main__":
    sys.exit(main())
