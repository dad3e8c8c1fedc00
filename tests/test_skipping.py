"""In CI a skipped test is a failed one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent


@pytest.mark.parametrize(
    "module",
    [
        "import pytest\ndef test(): pytest.skip('no server')",
        "import pytest\n@pytest.mark.skipif(True, reason='no server')\ndef test(): pass",
        "import pytest\npytest.skip('no server', allow_module_level=True)",
    ],
)
def test_a_skip_fails_when_ci_is_set(tmp_path, module):
    shutil.copy(TESTS / "conftest.py", tmp_path)
    (tmp_path / "test_skips.py").write_text(module)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"],
        cwd=tmp_path,
        env=os.environ | {"CI": "true", "PYTHONPATH": str(TESTS.parent)},
        capture_output=True,
        text=True,
    )
    assert done.returncode in (1, 2)
    assert "A skip is a failure when CI is set. Skipped: no server" in done.stdout
