"""`mathprog-io sweep`: its progress bar, its closing table and its exit code."""

import sys
from collections import Counter
from typing import Any

from mathprog_core.redaction import escaped
from mathprog_io._cli.console import Console, Ending
from mathprog_io._cli.perform import load_model
from mathprog_io._cli.process import ExitCode
from mathprog_io._outputs.stored_runs import ERROR
from mathprog_io._request.request import Request
from mathprog_io._sweep.sweeping import Sweep

_BAR_WIDTH = 30
_SOLVED = ("optimal", "feasible")


class _SweepConsole(Console):
    sweep: Sweep | None = None

    def advanced(self, done: int, total: int) -> None:
        full = _BAR_WIDTH * done // total
        self._doing = f"{'█' * full}{'░' * (_BAR_WIDTH - full)} {done:,} of {total:,} scenarios"

    def describe(self, ending: Ending) -> None:
        rows = self.sweep.summary() if self.sweep else []
        if self._request.as_json:
            for row in rows:
                if repairs := self.sweep and self.sweep.repairs.get(row["scenario"]):
                    row["repairs"] = repairs
            self.print_json({"scenarios": rows, "error": ending.message or None})
        elif rows:
            self.print(escaped(_table(rows)))
        for row in rows:
            if row["status"] not in _SOLVED and row["message"]:
                self.say(f"Scenario {row['scenario']}: {row['message']}")
        super().describe(ending)
        if self.sweep and rows:
            counts = Counter(row["status"] for row in rows).items()
            skipped = len(self.sweep.skipped)
            self.say(
                f"Stored in {self.sweep.target.place}: "
                + ", ".join(f"{count:,} {status}" for status, count in counts)
                + (f"; {skipped:,} of them by an earlier sweep." if skipped else ".")
            )
            if self.sweep.has_files:
                folder = self._request.output_folder
                self.say(f"Each scenario's printed text is in a folder under {folder}.")
            if ending.message:
                self.say("Run the sweep again to do the rest.")
            elif sys.stderr.isatty():
                self.say(
                    f"To compare them: mathprog-io report {self.sweep.target.place} --to FILE.html"
                )


def perform_sweep(request: Request) -> int:
    console = _SweepConsole(request)

    def work() -> Ending:
        sweep = console.sweep = Sweep(load_model(request, console), request, console)
        sweep.carry_out()
        statuses = {record["status"] for record in sweep.records.values()}
        if ERROR in statuses:
            return Ending(ExitCode.FAULT)
        return Ending(ExitCode.SOLVED if statuses <= set(_SOLVED) else ExitCode.NO_SOLUTION)

    return console.perform(work)


def _table(rows: list[dict[str, Any]]) -> str:
    cells = [("scenario", "status", "objective")]
    for row in rows:
        figure = "" if row["objective"] is None else f"{row['objective']:.10g}"
        cells.append((row["scenario"], row["status"], figure))
    name, status, objective = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = (f"{a:{name}}  {b:{status}}  {c:>{objective}}".rstrip() for a, b, c in cells)
    return "\n".join(lines) + "\n"
