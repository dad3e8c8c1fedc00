from pathlib import Path
from typing import NamedTuple

import pytest

from mathprog_io._cli import glpsol, main
from tests.support.commands import SHIPPING


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in a folder of its own, which holds ship.mod."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MATHPROG_IO_DSN", raising=False)
    Path("ship.mod").write_text(SHIPPING)
    return tmp_path


@pytest.fixture
def command(capsys):
    """Run `mathprog-io` in this process."""
    return lambda *arguments: Outcome(main.execute(arguments), *capsys.readouterr())


@pytest.fixture
def run(command):
    """Run a model's text as m.mod."""

    def run_text(text, *flags):
        Path("m.mod").write_text(text, encoding="utf-8")
        return command("run", "m.mod", *flags)

    return run_text


@pytest.fixture
def like_glpsol(capsys):
    """Run `mathprog-glpsol` in this process."""
    return lambda *arguments: Outcome(glpsol.execute(arguments), *capsys.readouterr())
