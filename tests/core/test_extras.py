import sys

import pytest

from mathprog_core.extras import install_command


@pytest.fixture
def prefix(tmp_path, monkeypatch):
    folder = tmp_path / "mathprog-io"
    folder.mkdir()
    monkeypatch.setattr(sys, "prefix", str(folder))
    monkeypatch.setattr(sys, "executable", "C:\\Program Files\\python.exe")
    return folder


def test_pip_installs_into_the_python_that_is_running(prefix):
    assert install_command("psycopg[binary]", "jinja2") == (
        '"C:\\Program Files\\python.exe" -m pip install "psycopg[binary]" jinja2'
    )


def test_pipx_injects(prefix):
    (prefix / "pipx_metadata.json").write_text("{}")
    assert install_command("plotly") == "pipx inject mathprog-io plotly"


def test_an_environment_of_uv_has_no_pip(prefix, monkeypatch):
    (prefix / "pyvenv.cfg").write_text("home = /usr/bin\nuv = 0.9.0\n")
    monkeypatch.setitem(sys.modules, "pip", None)
    assert install_command("plotly").startswith('uv pip install --python "C:')


def test_a_uv_tool_is_installed_again_from_its_origin_with_all_that_it_had(prefix):
    (prefix / "uv-receipt.toml").write_text(
        "[tool]\nrequirements = [\n"
        '{ name = "mathprog-io", extras = ["excel"],'
        ' git = "https://secret@example.org/a/b.git?rev=v1" },\n'
        '{ name = "pg8000", specifier = ">=1.31" }]\n'
    )
    assert install_command("plotly") == (
        'uv tool install "mathprog-io[excel] @ git+https://example.org/a/b.git@v1"'
        ' --with "pg8000>=1.31" --with plotly'
    )


def test_a_uv_tool_from_a_folder(prefix, tmp_path):
    (prefix / "uv-receipt.toml").write_text(
        f"[tool]\nrequirements = [{{ name = 'mathprog-io', directory = '{tmp_path}' }}]\n"
    )
    expected = f'uv tool install "mathprog-io @ {tmp_path.as_uri()}" --with plotly'
    assert install_command("plotly") == expected
