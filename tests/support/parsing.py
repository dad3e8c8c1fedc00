"""Parses models and data in process, and asks glpsol whether it would accept the same text."""

import subprocess
from pathlib import Path

import pytest

from mathprog_core.data.given import GivenSet, ModelData
from mathprog_core.data.section import read_data_section
from mathprog_core.errors import ModelError
from mathprog_core.parsing.parser import parse_model
from mathprog_core.source import Source

GLPK_EXAMPLES = Path("/usr/share/doc/glpk-utils/examples")
needs_examples = pytest.mark.skipif(
    not GLPK_EXAMPLES.is_dir(), reason="GLPK's examples (Debian's glpk-utils) are not installed"
)


def load(text, *data_files, data=None):
    """The model and the data of a model's text and its data files' texts."""
    model, data = parse_model(Source("m.mod", text)), data or ModelData()
    if model.data_start is not None:
        read_data_section(model, model.source, model.data_start, data)
    for number, content in enumerate(data_files, 1):
        read_data_section(model, Source(f"{number}.dat", content), 0, data)
    return model, data


def refusal(text, *data_files):
    """The error for these texts, or None if they are accepted."""
    try:
        load(text, *data_files)
    except ModelError as error:
        return error
    return None


def glpsol_accepts(text, folder):
    """A check that fails at once stops glpsol after reading, before it evaluates anything."""
    (folder / "m.mod").write_text("check 0 = 1; " + text + "\n", encoding="utf-8")
    command = ["glpsol", "--check", "-m", "m.mod"]
    output = subprocess.run(command, cwd=folder, capture_output=True, timeout=60).stdout
    return b"m.mod:1: check failed" in output


def records(model, data, name):
    """An object's records as tuples: subscripts first, then a set's components or the value."""
    given, decode = data.given[name], data.symbols.decode
    if isinstance(given, GivenSet):
        owners = [column[given.owners] for column in given.subscripts]
        columns = [decode(column) for column in [*owners, *given.components]]
    else:
        is_symbolic = model.declarations[name].kind == "symbolic"
        columns = [
            *map(decode, given.subscripts),
            decode(given.values) if is_symbolic else given.values,
        ]
    return list(zip(*(column.tolist() for column in columns), strict=True))


def read_cases(path):
    r"""The cases of a text file as (text, expected, differs), where \N stands for a line break.

    A line is `text ==> expected`. A leading `!` says that glpsol decides the other way.
    """
    lines = path.read_text(encoding="utf-8").splitlines()
    cases = [line.partition(" ==> ") for line in lines if line and not line.startswith("#")]
    return [
        pytest.param(text.lstrip("!").replace("\\N", "\n"), expected, text[0] == "!", id=text)
        for text, _, expected in cases
    ]


def unmarked(text):
    return text.replace("«", "").replace("»", "")


def assert_refused_as_marked(preamble, text, message):
    """The error must have this message, and lie exactly between « and »."""
    error = refusal(preamble + unmarked(text))
    assert error is not None
    assert error.message == message
    start, end = error.span.start - len(preamble), error.span.end - len(preamble)
    assert (start, end) == (text.index("«"), text.index("»") - 1)
