"""The time and peak memory of a whole process."""

import statistics
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

# A child's peak memory starts at its parent's, so a bare interpreter stands in between.
_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
quiet = [(os.POSIX_SPAWN_DUP2, 2, 1)]
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet)
_, status, usage = os.wait4(child, 0)
seconds = time.perf_counter() - began, usage.ru_utime + usage.ru_stime
print(os.waitstatus_to_exitcode(status), *seconds, usage.ru_maxrss)
"""
_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024


class Failure(Exception):
    """A command ended with an error."""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(command: list[str], folder: Path, refusal: str = "", *, cpu: bool = False) -> Cost:
    """With `refusal`, the command must fail with those words. `cpu` gives processor time."""
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, *command]
    done = subprocess.run(launcher, cwd=folder, capture_output=True, text=True, errors="replace")
    exit_code, wall, used, peak = done.stdout.split() or ["not started", "", "", ""]
    if exit_code != ("1" if refusal else "0") or refusal not in done.stderr:
        raise Failure(f"{command[0]} failed ({exit_code}):\n{done.stderr[-1500:]}")
    return Cost(float(used if cpu else wall), float(peak) * _BYTES_PER_UNIT / 1e6)


def median(costs: list[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))
