"""Runs the benchmarks, and prints Markdown tables."""

import argparse
import fnmatch
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks import bulk_clients, inputs, limits, loops, planted, remote, routes
from benchmarks.agreement import Disagreement
from benchmarks.cases import CASES, Job, Missing, Workplace
from benchmarks.measuring import Failure
from benchmarks.side_by_side import OURS, THEIRS, Bench
from tests.support.servers import Unavailable

_DATABASE_TABLE = re.compile(r"""["'](i?ODBC|MySQL)["']""")
_GROWING = {
    "growth-network": ("Arcs of a sparse network", "network.mod", 100_000),
    "growth-five-indices": (
        "Values of a parameter with 10^10 members",
        "five_indices.mod",
        100_000,
    ),
    "growth-storage": ("Stores over 8,760 hours, with 70,080 non-zeros each", "storage.mod", 29),
}

_ROUTES = routes.CASES | loops.CASES | remote.CASES

Wanted = Callable[[str], bool]

_faults: list[str] = []


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*figures: str, words: tuple[str, ...] = ("Case", "What runs")) -> None:
    print()
    row(*words, *figures)
    print("|" + "---|" * len(words) + "--:|" * len(figures))


@contextmanager
def case_row(name: str, label: str) -> Iterator[list[str]]:
    """Print a case's row with the figures that the block adds, or with why it did not run."""
    figures: list[str] = []
    try:
        yield figures
    except (Missing, Unavailable) as reason:
        figures = [f"not run: {reason}"]
    except (Disagreement, Failure) as reason:  # the other cases are still worth their time
        _faults.append(f"{name}: {reason}")
        figures = ["failed"]
    row(f"`{name}`", label, *figures)


def new_folder(scratch: Path) -> Path:
    shutil.rmtree(scratch / "case", ignore_errors=True)
    (scratch / "case").mkdir()
    return scratch / "case"


def against_glpsol(bench: Bench, place: Workplace, scratch: Path, wanted: Wanted) -> None:
    heading("glpsol s", "Ours s", "Times faster", "glpsol MB", "Ours MB")
    for name in filter(wanted, CASES):
        (label, prepare), folder = CASES[name], new_folder(scratch)
        with case_row(name, label) as figures:
            ours, theirs = bench.compare(name, prepare(place, folder), folder)
            figures += [f"{cost.seconds:.2f}" for cost in (theirs, ours)]
            figures.append(f"{theirs.seconds / ours.seconds:.3g}")
            figures += [f"{cost.megabytes:.0f}" for cost in (theirs, ours)]


def against_bulk_clients(place: Workplace, scratch: Path, wanted: Wanted, repeats: int) -> None:
    heading("Client s", "Ours s", "Times the time", "Ours on 10 rows s", "Times, less that")
    for name in filter(wanted, bulk_clients.CASES):
        label, action, kind = bulk_clients.CASES[name]
        with case_row(name, label) as figures:
            client, ours, start_up = bulk_clients.compare(
                action, place.database(kind), new_folder(scratch), repeats
            )
            numbers = (client, ours, ours / client, start_up, (ours - start_up) / client)
            figures += [f"{number:.2f}" for number in numbers]


def against_plain_routes(bench: Bench, place: Workplace, scratch: Path, wanted: Wanted) -> None:
    heading("Plain s", "This s", "Times the time")
    for name in filter(wanted, _ROUTES):
        label, compare = _ROUTES[name]
        with case_row(name, label) as figures:
            plain, this = compare(bench, place, new_folder(scratch))
            figures += [f"{number:.2f}" for number in (plain, this, this / plain)]


def small_models(bench: Bench, place: Workplace, scratch: Path, wanted: Wanted) -> None:
    """Start-up, and each small or sequential model against start-up plus twice glpsol's time."""
    folder = new_folder(scratch)
    importing = bench.timed([sys.executable, "-c", "import highspy"], folder).seconds
    start_up = bench.timed([*OURS, str(place.examples / "transp.mod")], folder).seconds
    print(f"\n`import highspy` {importing:.3f} s; transp.mod solved {start_up:.3f} s", end="")
    print(f" ({start_up / importing:.2f} times).")
    models = [inputs.MODELS / f"{name}.mod" for name in ("recursion", "random", "simulation")]
    for model in sorted(place.examples.rglob("*.mod")):
        if model.name != "huge.mod" and not _DATABASE_TABLE.search(model.read_text("latin-1")):
            models.append(model)
    found = []
    for model in [model for model in models if wanted(f"small-{model.stem}")]:
        folder = new_folder(scratch)
        for file in model.parent.iterdir() if model.parent != place.examples else ():
            if file.is_file():
                shutil.copy(file, folder)
        ours, theirs = bench.compare(model.name, Job(["-m", str(model)]), folder)
        found.append((ours.seconds / (1.5 * importing + 2 * theirs.seconds), model, ours, theirs))
    heading("glpsol s", "Ours s", "Share of 1.5 imports + twice glpsol", words=("Case",))
    for rank, (share, model, ours, theirs) in enumerate(sorted(found, reverse=True)):
        if rank < 5 or share > 1 or model.parent == inputs.MODELS:
            row(
                f"`small-{model.stem}`",
                f"{theirs.seconds:.3f}",
                f"{ours.seconds:.3f}",
                f"{share:.2f}",
            )
    wins = sum(theirs.seconds < ours.seconds for _, _, ours, theirs in found)
    print(f"\nglpsol is faster on {wins} of these {len(found)} models.")


def growth(bench: Bench, scratch: Path, wanted: Wanted) -> None:
    heading("Size", "s", "MB", "Size x 10: s", "MB", "Times the time", "Times the memory")
    for name in filter(wanted, _GROWING):
        label, model, size = _GROWING[name]
        costs = []
        for count in (size, 10 * size):
            folder = new_folder(scratch)
            if name == "growth-five-indices":
                inputs.write_ratios(folder / "ratios.csv", count)
                inputs.write_data(folder / "case.dat")
            else:
                inputs.write_data(folder / "case.dat", size=count)
            command = [*OURS, str(inputs.MODELS / model), "-d", "case.dat", "--check"]
            costs.append(bench.timed(command, folder))
        figures = [text for cost in costs for text in (f"{cost[0]:.2f}", f"{cost[1]:.0f}")]
        ratios = [f"{large / small:.1f}" for small, large in zip(*costs, strict=True)]
        row(f"`{name}`", label, f"{size:,}", *figures, *ratios)


def at_the_limits(scratch: Path, wanted: Wanted, repeats: int) -> None:
    if cases := [case for case in limits.refusals() if wanted(case[0])]:
        heading("Run s", "MB", "Validate s", "MB", words=("Case", "Refused with"))
    for name, write, cause in cases:
        with case_row(name, cause) as figures:
            folder = new_folder(scratch)
            for cost in limits.refusal_costs(write(folder), cause, folder, repeats):
                figures += [f"{cost.seconds:.2f}", f"{cost.megabytes:.0f}"]
    if growths := [case for case in limits.growths() if wanted(case[0])]:
        ratios = "Times the time", "Times the memory"
        heading("Size", "s", "MB", "Size x 10: s", "MB", *ratios, words=("Case", "Command"))
    for name, command, prepare, size in growths:
        with case_row(name, command) as figures:
            costs = limits.growth_costs(name, command, prepare, size, new_folder(scratch), repeats)
            figures.append(f"{size // 10:,}")
            figures += [text for cost in costs for text in (f"{cost[0]:.2f}", f"{cost[1]:.0f}")]
            figures += [f"{large / small:.1f}" for small, large in zip(*costs, strict=True)]


def repairs(place: Workplace, wanted: Wanted, seed: int) -> None:
    heading("Place among the repairs", "Confirmed", "Lines", "CPU s", words=("Slip", "Cell"))
    ranks = []
    for name in filter(wanted, planted.CASES):
        with case_row(name, "all its confirmed repairs hold"):
            for each in planted.plant(*planted.model_of(name, place), *planted.CASES[name], seed):
                row(*each[:-1], f"{each.seconds:.1f}")
                ranks.append(each.rank)
    print(f"\nAmong the first three: {sum(rank in (1, 2, 3) for rank in ranks)} of {len(ranks)}.")


def matches(name: str, patterns: list[str]) -> bool:
    return any(fnmatch.fnmatch(name, pattern) for pattern in patterns)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="cases, as in 'read-*'")
    parser.add_argument("--skip", action="append", default=[], help="cases to leave out")
    parser.add_argument("--models", type=Path, help="the folder that holds the public models")
    parser.add_argument("--examples", type=Path, default="/usr/share/doc/glpk-utils/examples")
    parser.add_argument("--solutions", type=Path, help="a folder to keep solutions for -r in")
    parser.add_argument("--repeats", type=int, default=5, help="of short runs; the median counts")
    parser.add_argument("--seed", type=int, default=1, help="of the planted cells")
    options = parser.parse_args()
    if not shutil.which(THEIRS[0]):
        parser.error("glpsol is not installed")

    # An installed package has its bytecode; an editable one gets it in the untimed first run.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

    def wanted(name: str) -> bool:
        return matches(name, options.patterns) and not matches(name, options.skip)

    models, solutions = (path and path.resolve() for path in (options.models, options.solutions))
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        place = Workplace(models, options.examples.resolve(), stack)
        bench = Bench(scratch, options.repeats, solutions)
        if any(map(wanted, CASES)):
            against_glpsol(bench, place, scratch, wanted)
        if any(map(wanted, bulk_clients.CASES)):
            against_bulk_clients(place, scratch, wanted, options.repeats)
        if any(map(wanted, _ROUTES)):
            against_plain_routes(bench, place, scratch, wanted)
        if any(map(wanted, planted.CASES)):
            repairs(place, wanted, options.seed)
        asks_for_small = any(pattern.startswith(("small", "*")) for pattern in options.patterns)
        if asks_for_small and "small-*" not in options.skip:
            small_models(bench, place, scratch, wanted)
        if any(map(wanted, _GROWING)):
            growth(bench, scratch, wanted)
        at_the_limits(scratch, wanted, options.repeats)
    if _faults:
        sys.exit("\n".join(_faults))


if __name__ == "__main__":
    main()
