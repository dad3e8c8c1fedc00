import json

import pytest

from mathprog_io.testing import DriverSuite


class TestJsonLines(DriverSuite):
    driver = "JSONL"

    @pytest.fixture
    def arguments(self, tmp_path):
        return [str(tmp_path / "table.jsonl")]

    @pytest.fixture
    def seed(self, arguments):
        def write(columns):
            with open(arguments[0], "w") as file:
                for values in zip(*columns.values(), strict=True):
                    print(json.dumps(dict(zip(columns, values, strict=True))), file=file)

        return write
