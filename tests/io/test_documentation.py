"""Runs the code blocks of README.md and docs/*.md. No Python block can be left out.

- The blocks of a page that are marked `python` run in order, as one script in a process of its
  own. A later block may use the names of an earlier one, and should `assert` what the text claims.
- The script runs in an empty folder that holds a copy of examples/.
- A block in any language that is marked like `mathprog title="plan.mod"` is saved there under
  that name first, for the Python blocks to use. If it is Python, it is run as well.
- Then each line of the blocks marked `sh tested` runs, and must exit with 0, or as in `exit=1`.
  It must print every line of a block marked `text output` that follows.
"""

import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests.support import warm
from tests.support.commands import PROJECT, installed

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^(?P<fence> *```+)(?P<language>\w*)(?P<rest>[^\n]*)\n(?P<code>.*?)^\1$")


def run_page(text, run=warm.run):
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
    return run([sys.executable, str(Path("page.py").resolve())], capture_output=True, text=True)


def run_commands(text, run=warm.run):
    folder, printed = Path(), []
    for block in BLOCK.finditer(text):
        lines, marks = block["code"].splitlines(), block["rest"].split()
        if "output" in marks:
            assert [line for line in lines if line and line not in printed] == [], printed
        for program, *arguments in map(shlex.split, lines) if "tested" in marks else ():
            if program == "cd":
                folder /= arguments[0]
                continue
            done = run(
                [sys.executable if program == "python" else installed(program), *arguments],
                cwd=folder,
                capture_output=True,
                encoding="utf-8",
            )
            assert done.returncode == next((n for n in (1, 3) if f"exit={n}" in marks), 0), (
                done.stderr
            )
            printed = [*done.stdout.splitlines(), *done.stderr.splitlines()]


SLOW_PAGES = {"connections.md", "loops.md", "nightly-job.md", "stored-data.md", "tutorial.md"}


def pages_with_code():
    for page in PAGES:
        blocks = BLOCK.finditer(page.read_text(encoding="utf-8"))
        code = "".join(each["code"] for each in blocks if re.match(" *`+(py|sh tested)", each[0]))
        marks = [pytest.mark.cluster] if re.search(r"mathprog-io sweep|\.sweep\(", code) else []
        if page.name in SLOW_PAGES:
            marks.append(pytest.mark.slow)
        if code:
            yield pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", list(pages_with_code()))
def test_the_code_on_a_page_runs(page):
    shutil.copytree(PROJECT / "examples", "examples")
    Path("ship.mod").unlink()
    text = page.read_text(encoding="utf-8")
    # A new user's first steps start as theirs do, with nothing imported yet.
    run = subprocess.run if page.name == "README.md" else warm.run
    done = run_page(text, run)
    assert done.returncode == 0, done.stderr
    run_commands(text, run)


def test_output_that_a_command_does_not_print_is_caught():
    page = '```sh tested\npython -c "print(1 + 1)"\n```\n```text output\n{}\n```\n'
    run_commands(page.format(2))
    with pytest.raises(AssertionError):
        run_commands(page.format(3))


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ (.+)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", [*PROJECT.glob("*.md"), *PAGES[1:]], ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_a_wrong_block_is_caught_at_its_line():
    done = run_page(
        '```text title="n.txt"\n2\n```\n```python\nn = int(open("n.txt").read())\n```\n'
        "- item\n  ```python\n  assert n == 3\n  ```\n"
    )
    assert done.returncode == 1
    assert "line 9" in done.stderr
    assert "AssertionError" in done.stderr
