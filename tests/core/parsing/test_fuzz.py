"""GLPK's examples parse, and mutants of them get glpsol's verdict and never a traceback.

Set MATHPROG_IO_MUTANTS to the number of mutants of each example for a longer run.
"""

import os
import random
import re

import pytest

from tests.support.effort import usually
from tests.support.parsing import (
    GLPK_EXAMPLES,
    glpsol_accepts,
    needs_examples,
    refusal,
)
from tests.support.problems import needs_glpsol

EXAMPLES = sorted(GLPK_EXAMPLES.rglob("*.mod"))
MUTANTS = int(os.environ.get("MATHPROG_IO_MUTANTS", usually(4, thorough=8)))
TOKEN = re.compile(r"""'[^'\n]*'|"[^"\n]*"|[\w.]+|[:<>]=|\S""")
COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|#[^\n]*|/\*.*?\*/""", re.DOTALL)
SPARE = "( ) [ ] { } , ; : := * . .. + - ^ & < = ' /* (tr) in not if then else default 1 'a' {}"
SPARE += " " + "\u4eac" * 2000  # more bytes than most examples have characters

# What we accept, or refuse, on purpose.
LENIENT = re.compile(
    r"\bs\.(?!t\.)|\(\s*tr\s*,|\bend\b\s*;?\s*[^\s;]|\bparam\b[^;:]*:[^;]*(\.\s*,|,\s*;)"
)
STRICT = re.compile(r"is read as more data|the value of a field|needs a number")


def mutant(text, rng):
    tokens = list(TOKEN.finditer(text))
    place = rng.randrange(len(tokens))
    start, end = tokens[place].span()
    near = tokens[min(max(place + rng.randint(-30, 30), 0), len(tokens) - 1)].group()
    other = rng.choice([near, near, rng.choice(SPARE.split())])
    if rng.random() < 0.2:
        end = tokens[min(place + rng.randint(1, 4), len(tokens) - 1)].end()
    return (
        text[:start] + rng.choice([" ", f" {other} ", f" {other} {text[start:end]}"]) + text[end:]
    )


@needs_examples
def test_the_examples_are_found():
    assert len(EXAMPLES) >= 64


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: str(path.relative_to(GLPK_EXAMPLES)))
@needs_glpsol
def test_example_and_its_mutants(path, tmp_path):
    original = path.read_text(encoding="latin-1")
    assert refusal(original) is None
    text, rng = COMMENT.sub(lambda found: found[1] or " ", original), random.Random(path.name)
    for _ in range(MUTANTS):
        changed = mutant(text, rng)
        error = refusal(changed)
        if glpsol_accepts(changed, tmp_path):
            assert error is None or STRICT.search(str(error)), error
        elif error is None:
            assert LENIENT.search(changed), changed
        else:
            assert str(error).startswith(f"m.mod:{error.line}:")
