"""The xBASE driver beside glpsol's: the same output, and the same bytes in each file written."""

import re
import shutil
from pathlib import Path

import pytest

from tests.support import warm
from tests.support.commands import installed

EXAMPLE = Path("/usr/share/doc/glpk-utils/examples/dbf")

pytestmark = pytest.mark.glpsol

ROUND_TRIP = """
set S := {'a', ' b', '123', 'it''s', 7, 1/3, 1e15};
table many{i in -40..40} OUT "xBASE" "numbers.dbf" "N(5)N(12,4)N(4,1)C(22)C(9)":
    i/2 ~ half, i**3/7 ~ Cube, i/400 ~ tiny, 1.5**i ~ as_text, '[' & i & ']' ~ a_very_long_name;
table mixed{s in S} OUT "xBASE" "mixed.dbf" "C(20)C(22)N(9)": s, Infinity ~ top;
table none{s in S: 0} OUT "xBASE" "none.dbf" "C(1)": s;

set T dimen 3;
param cube{T};
table back IN "xBASE" "numbers.dbf": T <- [RECNO, half, as_text], cube ~ Cube;
set U;
table again IN "xBASE" "mixed.dbf": U <- [s];
display T, cube, U;
end;
"""


def run_both(tmp_path, model, source=None):
    """What each program displays, and the .dbf files that it leaves."""
    results = []
    for name, command in (("theirs", "glpsol"), ("ours", installed("mathprog-glpsol"))):
        folder = tmp_path / name
        shutil.copytree(source, folder) if source else folder.mkdir()
        (folder / "model.mod").write_text(model, "latin-1")
        arguments = [command, "-m", "model.mod", "-y", "shown.txt"]
        warm.run(arguments, cwd=folder, check=True, capture_output=True)
        files = {path.name: path.read_bytes() for path in folder.glob("*.dbf")}
        results.append(((folder / "shown.txt").read_text("latin-1"), files))
    return results


def test_the_same_bytes_and_the_same_values(tmp_path):
    theirs, ours = run_both(tmp_path, ROUND_TRIP)
    assert len(theirs[1]) == 3
    assert ours == theirs


@pytest.mark.skipif(not EXAMPLE.exists(), reason="GLPK's examples are not installed")
def test_the_forest_example(tmp_path):
    model = (EXAMPLE / "ForestMgt_Model_I_GIS_dbf.mod").read_text("latin-1")
    (their_text, their_files), (our_text, our_files) = run_both(tmp_path, model, EXAMPLE)
    assert "HarvestArea1.dbf" in their_files
    assert our_files == their_files

    def lines(text):
        """Members may be displayed in another order, and the solvers' last digits differ."""
        rounded = re.sub(r"-?\d+\.\d+(e[-+]\d+)?", lambda m: f"{round(float(m[0]), 2) + 0:g}", text)
        return sorted(rounded.splitlines())

    assert lines(our_text) == lines(their_text)
