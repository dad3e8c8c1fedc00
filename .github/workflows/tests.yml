name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  # Everything, with database servers from Debian and conda-forge.
  linux:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
          micromamba-binary-path: /usr/local/bin/micromamba
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run

  # The database tests again, on the servers of docker/compose.yaml.
  compose:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: sudo apt-get update
      - run: sudo apt-get install --yes unixodbc odbc-mariadb odbc-postgresql libsqliteodbc
      # Here a missing glpsol or local server is a skip, not a failure.
      - run: env -u CI make test-docker ARGS="-m server"

  # The demo, and the tests that need no server.
  desktop:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
        python: ["3.11", "3.15"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    env:
      MATHPROG_TEST_SERVERS: none
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - if: runner.os == 'macOS'
        run: brew install unixodbc
      - run: python -m pip install --editable ".[test]"
      - run: python examples/planning/demo.py
      - run: env -u CI python -m pytest -q -n auto
