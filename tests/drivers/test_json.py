import gzip
import json
import math
import sys
from pathlib import Path

import pandas as pd
import pytest

import mathprog_io
from mathprog_io.plugin import TableError
from tests.support.file_tables import FileTables

RECORDS = [{"k": "Zürich €", "v": 1.5}, {"k": 2030, "v": 2}]
ROWS = [("Zürich €", 1.5), (2030, 2)]
LINES = [json.dumps(record, ensure_ascii=False) for record in RECORDS]


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return FileTables("JSON")


def saved(text, name="t.json"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        f" [{', '.join(LINES)}]",
        "\r\n".join([*LINES, ""]),
        "\r".join(LINES),
        "\n" + " \n\n".join(LINES),
        "\n".join(json.dumps(record, indent=2, ensure_ascii=False) for record in RECORDS),
    ],
    ids=["array", "CRLF", "CR", "blank lines", "as jq prints"],
)
def test_forms_and_encodings_are_read_and_appended_to(tables, text, encoding):
    name = saved(text.encode(encoding))
    assert tables.rows(name) == ROWS
    assert ["Windows-1252" in notice for notice in tables.notices] == [True] * (
        encoding == "cp1252"
    )
    tables.put(name, "mode=append", V=[3.0], k=["東"])
    assert tables.rows(name) == [*ROWS, ("東", 3)]
    assert Path(name).read_text("utf-8").startswith("[") == ("[" in text)


def test_gzip_is_told_by_content(tables):
    assert tables.rows(saved(gzip.compress("\n".join(LINES).encode()))) == ROWS


def test_values(tables):
    values = ["null", "NaN", "Infinity", "-Infinity", "true", '"2.5"', "1e2"]
    lines = [f'{{"k": {k}, "unread": [{{}}], "v": {v}}}' for k, v in enumerate(values)]
    rows = tables.rows(saved("\n".join(['{"k": "lacks"}', *lines])), fields=["k"], numeric=["v"])
    largest = sys.float_info.max
    assert [v for _, v in rows] == [None, None, None, largest, -largest, 1, 2.5, 100]


def test_what_is_written_is_strict_json(tables):
    keys, values = [1.0, "1", 2.0**64, 'a\n"%s', math.nan], [0.1, math.nan, math.inf, -3.0, 1e30]
    tables.put("t.jsonl", **{"k": keys, "%v": values})
    assert Path("t.jsonl").read_text().splitlines() == [
        '{"k": 1, "%v": 0.1}',
        '{"k": "1", "%v": null}',
        '{"k": 18446744073709551616, "%v": 1.7976931348623157e+308}',
        r'{"k": "a\n\"%s", "%v": -3}',
        '{"k": null, "%v": 1e+30}',
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"k": 1, "v": 1}, {"k": 2, "v": {"a": 1}}]', "record 2: .* field v is an object"),
        ('{"k": 1, "v": 1}\n{"k": [2], "v": 1}', "record 2: .* field k is an array"),
        ('{"k": {"0": "a"}, "v": {"0": 1}}', '(?s)is an object.*orient="records"'),
        ('{"k": 1, "v": 1}\n{"v": 1, "k": 2, "v": 3}', "record 2 has the key 'v' more than once"),
        ('[{"k": 1, "v": 1}, {"k": 1, "v": 2}]', "record 2: duplicate key 1"),
        ('[{"k": 1, "v": 1}, {"k": 2, "V": 2}]', "record 2 has the key 'V', where others have 'v'"),
        ('[{"k": 1, "v": 1}, {"v": 2}]', "record 2: key field k has no value"),
        ('[{"k": 1, "v": 1}, null]', "record 2 is not an object"),
        ('[["k", "v"], [1, 2]]', "record 1 is not an object"),
        ("[{}]", "has no field k"),
        ('{"data": [{"k": 1, "v": 1}]}', "(?s)has no field k.*data"),
        ('{"k": 1, "v": 1}\n{"k": 2, "v": }', "line 2, column 15: this is not JSON"),
        ('[{"k": 1, "v": 1},\n{"k": 2, "v": 1}', "line 2, column 17: this is not JSON"),
        ('{"k": 1, "v": 1}\n{"k": 2, "v": 1', "line 2, column 16: this is not JSON at its end"),
        ("```json\n[]\n```", "line 1, column 1: this is not JSON at '```json"),
        (" \n", "the file is empty"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_a_fault_is_refused_by_place(tables, text, message):
    with pytest.raises(TableError, match=message) as caught:
        tables.rows(saved(text))
    assert caught.value.message.startswith("t.json")


def test_what_is_not_a_table_is_not_appended_to(tables):
    with pytest.raises(TableError, match="this is not JSON"):
        tables.put(saved("k,v\n"), "mode=append", k=[1.0])
    assert Path("t.json").read_text() == "k,v\n"


def test_a_folder_of_json_files_with_empty_tables_and_other_documents(tables):
    Path("d").mkdir()
    saved('[{"S": "a"}, {"S": 1}]', "d/S.json")
    saved('{"S": "a", "value": 2}', "d/p.ndjson")
    saved("[]", "d/E.json")
    saved("", "d/q.jsonl")
    saved('[{"name": "rate", "value": 5}]', "d/settings.json")
    saved('{"name": "study", "resources": [{"path": "S.json"}]}', "d/datapackage.json")
    saved("// no JSON", "d/editor.json")
    model = "set S; set E; param p{S} default 0; param q{S} default 7; param rate;"
    result = mathprog_io.loads(
        f"{model} printf{{s in S}} '%g ', p[s] + q[s] + rate + card(E);"
    ).solve("d")
    assert result.output == "14 12 "
    assert "datapackage.json: no object has that table" in result.warnings[-1]


@pytest.mark.parametrize("name", ["t.json", "t.jsonl"])
def test_pandas_reads_and_writes_the_same(tables, name):
    frame, lines = pd.DataFrame({"k": ["a/é", "b"], "v": [0.25, None]}), name.endswith("l")
    frame.to_json(name, orient="records", lines=lines)
    assert tables.rows(name) == [("a/é", 0.25), ("b", None)]
    tables.put(name, k=["a/é", "b"], v=[0.25, math.nan])
    pd.testing.assert_frame_equal(pd.read_json(name, lines=lines), frame)
