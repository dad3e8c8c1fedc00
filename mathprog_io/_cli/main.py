"""Where `mathprog-io` starts. It imports next to nothing until Ctrl-C is taken care of."""

from collections.abc import Sequence
from typing import NoReturn

from mathprog_io._cli.process import run_as_process


def main() -> NoReturn:
    run_as_process(execute)


def execute(arguments: Sequence[str]) -> int:
    """Run a command line in this process, and return its exit code."""
    from mathprog_io._cli.commands import dispatch

    return dispatch(arguments)
