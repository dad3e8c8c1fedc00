"""`mathprog-io sweep`: its progress bar, its closing table and its exit code."""

import sys
from collections import Counter

from mathprog_core.redaction import escaped
from mathprog_io._cli.console import Console, Ending
from mathprog_io._cli.process import ExitCode
from mathprog_io._outputs.store import ERROR
from mathprog_io._results.terminal import aligned
from mathprog_io._sweep.sweeping import Sweep

_BAR_WIDTH = 30
_SOLVED = ("optimal", "feasible")


class SweepConsole(Console):
    sweep: Sweep | None = None

    def work(self) -> Ending:
        self.sweep = Sweep(self.load_model(), self._request, self)
        self.sweep.carry_out()
        statuses = {record["status"] for record in self.sweep.records.values()}
        if ERROR in statuses:
            return Ending(ExitCode.FAULT)
        return Ending(ExitCode.SOLVED if statuses <= set(_SOLVED) else ExitCode.NO_SOLUTION)

    def advanced(self, done: int, total: int) -> None:
        full = _BAR_WIDTH * done // total
        self._doing = f"{'█' * full}{'░' * (_BAR_WIDTH - full)} {done:,} of {total:,} scenarios"

    def profiled(self, text: str) -> None:
        if self._request.profile:
            self.say(text)

    def describe(self, ending: Ending) -> None:
        rows = self.sweep.summary() if self.sweep else []
        if self._request.as_json:
            for row in rows:
                if repairs := self.sweep and self.sweep.repairs.get(row["scenario"]):
                    row["repairs"] = repairs
            self.print_json({"scenarios": rows, "error": ending.message or None})
        elif rows:
            texts = [[field, *(row[field] for row in rows)] for field in ("scenario", "status")]
            figures = ("" if x["objective"] is None else f"{x['objective']:.10g}" for x in rows)
            lines = aligned(texts, [["objective", *figures]])
            self.print(escaped("".join(f"{line[2:]}\n" for line in lines)))
        for row in rows:
            if row["status"] not in _SOLVED and row["message"]:
                self.say(f"Scenario {row['scenario']}: {row['message']}")
        super().describe(ending)
        if not (self.sweep and rows):
            return
        place, skipped = self.sweep.target.place, len(self.sweep.skipped)
        counts = Counter(row["status"] for row in rows).items()
        stored = ", ".join(f"{count:,} {status}" for status, count in counts)
        earlier = f"; {skipped:,} of them by an earlier sweep" if skipped else ""
        self.say(f"Stored in {place}: {stored}{earlier}.")
        if self.sweep.has_files:
            folder = self._request.output_folder
            self.say(f"Each scenario's printed text is in a folder under {folder}.")
        if ending.message:
            self.say("Run the sweep again to do the rest.")
        elif sys.stderr.isatty():
            self.say(f"To compare them: mathprog-io report {place} --to FILE.html")
