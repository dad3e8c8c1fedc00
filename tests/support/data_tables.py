"""Writes small folders and workbooks for `-d`, and reads a model's parameters back."""

import csv
import gzip
import io
from contextlib import suppress
from pathlib import Path

import openpyxl


def write_folder(tables, folder="d"):
    """Each table is CSV text. A name without a suffix gets `.csv`."""
    Path(folder).mkdir(exist_ok=True)
    for name, text in tables.items():
        content = gzip.compress(text.encode()) if name.endswith(".gz") else text.encode()
        Path(folder, name if "." in name else f"{name}.csv").write_bytes(content)
    return folder


def write_workbook(tables, path="d.xlsx"):
    """The same tables as sheets, with a number cell for each number."""
    book = openpyxl.Workbook()
    for name, text in tables.items():
        sheet = book.create_sheet(name)
        for row in csv.reader(io.StringIO(text)):
            sheet.append(list(map(_cell, row)))
    book.save(path)
    return path


def _cell(text):
    with suppress(ValueError):
        return float(text)
    return text or None


def values(result, name):
    return result[name]["value"].tolist()
