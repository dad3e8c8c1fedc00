"""Runs one job with both programs, checks that they agree, and measures them."""

import math
import shutil
import sysconfig
from pathlib import Path

from benchmarks import agreement
from benchmarks.cases import Job
from benchmarks.measuring import Cost, measure, median

OURS = [str(Path(sysconfig.get_path("scripts"), "mathprog-io")), "run"]
THEIRS = ["glpsol"]
_ENOUGH_SECONDS = 5  # a command is repeated only until its runs have taken this long


class Bench:
    """Each run gets a fresh copy of the job's folder, since a model may change its inputs."""

    def __init__(self, scratch: Path, repeats: int, solutions: Path | None) -> None:
        self._scratch, self._repeats = scratch, repeats
        self._solutions = solutions or scratch
        self.last_run = scratch / "copy"  # the folder that the latest command ran in
        self._verified: set[tuple[str, ...]] = set()

    def run(self, command: list[str], folder: Path) -> Cost:
        shutil.rmtree(self.last_run, ignore_errors=True)
        shutil.copytree(folder, self.last_run)
        return measure(command, self.last_run)

    def timed(self, command: list[str], folder: Path) -> Cost:
        costs = [self.run(command, folder)]
        while len(costs) < self._repeats and sum(c.seconds for c in costs) < _ENOUGH_SECONDS:
            costs.append(self.run(command, folder))
        return median(costs)

    def compare(self, name: str, job: Job, folder: Path) -> tuple[Cost, Cost]:
        """Our cost and glpsol's."""
        extra = self._verify(name, job, folder)
        costs, results = [], []
        for command, flags in zip(_commands(job), extra, strict=True):
            costs.append(self.timed([*command, *job.flags, *flags], folder))
            results.append(job.result(self.last_run) if job.result else None)
        if results[0] != results[1]:
            raise agreement.Disagreement("the tables written differ")
        if job.solved:
            optima = [agreement.objective(Path(flags[1])) for flags in extra]
            if not math.isclose(*optima, rel_tol=1e-6):
                raise agreement.Disagreement(f"the optima differ: {optima}")
        return costs[0], costs[1]

    def _verify(self, name: str, job: Job, folder: Path) -> list[list[str]]:
        """Compare the matrices in untimed runs. Returns each program's further flags."""
        files = [str(self._scratch / f"{side}.sol") for side in ("ours", "theirs")]
        is_own_data = any(Path(file).name == file for file in job.inputs[1::2])
        if is_own_data or tuple(job.inputs) not in self._verified:
            matrices = []
            for command in _commands(job):
                written = self._scratch / "problem.glp"
                self.run([*command, *job.checking, "--check", "--wglp", str(written)], folder)
                matrices.append(agreement.read_matrix(written))
            agreement.compare_matrices(*matrices)
            self._verified.add(tuple(job.inputs))
            if job.replayed:
                files[0] = str(self._solution(name, job, folder))
                theirs = agreement.renumbered_solution(Path(files[0]).read_bytes(), *matrices)
                Path(files[1]).write_bytes(theirs)
        flag = "-r" if job.replayed else "-w" if job.solved else None
        return [[flag, file] if flag else [] for file in files]

    def _solution(self, name: str, job: Job, folder: Path) -> Path:
        path = self._solutions / f"{name}.sol"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            self.run([*OURS, *job.inputs, "-w", str(path)], folder)
        return path


def _commands(job: Job) -> tuple[list[str], list[str]]:
    """Ours and glpsol's, as far as the inputs."""
    return [*OURS, *(job.our_inputs or job.inputs)], [*THEIRS, *job.inputs]
