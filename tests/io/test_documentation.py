"""Runs every Python code block of README.md and docs/*.md. None can be left out.

- The blocks of a page that are marked `python` run in order, as one script in a process of its
  own. A later block may use the names of an earlier one, and should `assert` what the text claims.
- The script runs in an empty folder that holds a copy of examples/.
- A block in any language that is marked like `mathprog title="plan.mod"` is saved there under
  that name first, for the Python blocks to use. If it is Python, it is run as well.
"""

import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests.support.commands import PROJECT

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^(?P<fence> *```+)(?P<language>\w*)(?P<rest>[^\n]*)\n(?P<code>.*?)^\1$")


def run_page(text):
    """The script keeps the page's line numbers, so a traceback points into the page."""
    script = ""
    for block in BLOCK.finditer(text):
        code = textwrap.dedent(block["code"])
        if title := re.search(r'title="(.+?)"', block["rest"]):
            Path(title[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(title[1]).write_text(code, encoding="utf-8")
        if block["language"] in ("python", "py"):
            script += "\n" * (text.count("\n", 0, block.start("code")) - script.count("\n")) + code
    Path("page.py").write_text(script, encoding="utf-8")
    return subprocess.run([sys.executable, "page.py"], capture_output=True, text=True)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```py" in page.read_text(encoding="utf-8")],
    ids=lambda page: page.name,
)
def test_the_python_on_a_page_runs(page):
    shutil.copytree(PROJECT / "examples", "examples")
    Path("ship.mod").unlink()
    done = run_page(page.read_text(encoding="utf-8"))
    assert done.returncode == 0, done.stderr


def test_a_wrong_block_is_caught_at_its_line():
    done = run_page(
        '```text title="n.txt"\n2\n```\n```python\nn = int(open("n.txt").read())\n```\n'
        "- item\n  ```python\n  assert n == 3\n  ```\n"
    )
    assert done.returncode == 1
    assert "line 9" in done.stderr
    assert "AssertionError" in done.stderr
