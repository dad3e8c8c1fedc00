"""A workbook during one unit of work: opened once, edited in memory, and saved once.

An .xlsx file is a zip of XML parts. Those are edited as bytes, and the rest are copied, because
loading and saving with a library drops formula results and drawings.
"""

import io
import os
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from html import escape, unescape
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from python_calamine import CalamineError, load_workbook

from mathprog_drivers.excel.sheet import Area, Sheet, damaged, parse_area, split_sheet
from mathprog_drivers.files import file_content
from mathprog_io.plugin import Table, TableError, check_expansion

_CONTENT_TYPES = "[Content_Types].xml"
_SCHEMAS = "http://schemas.openxmlformats.org"
_ONE_RELATION = (
    f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
    f'<Relationship Id="rId1" Type="{_SCHEMAS}/officeDocument/2006/relationships/{{kind}}" '
    'Target="{path}"/></Relationships>'
)
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_PART_TYPE = (
    '<Override PartName="/{}" '
    'ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.{}+xml"/>'
)
_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_EMPTY_WORKBOOK = {
    _CONTENT_TYPES: (
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Default Extension="xml" ContentType="application/xml"/>'
        f"{_PART_TYPE.format('xl/workbook.xml', 'sheet.main')}"
        f"{_PART_TYPE.format('xl/styles.xml', 'styles')}</Types>"
    ),
    "_rels/.rels": _ONE_RELATION.format(kind="officeDocument", path="xl/workbook.xml"),
    "xl/workbook.xml": (
        f"<workbook {_MAIN}><bookViews><workbookView/></bookViews><sheets></sheets></workbook>"
    ),
    "xl/_rels/workbook.xml.rels": _ONE_RELATION.format(kind="styles", path="styles.xml"),
    "xl/styles.xml": (
        f"<styleSheet {_MAIN}>"
        '<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
        '<fills count="2"><fill><patternFill patternType="none"/></fill>'
        '<fill><patternFill patternType="gray125"/></fill></fills>'
        '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
        '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/>'
        '</cellStyleXfs><cellXfs count="1">'
        '<xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/></cellXfs>'
        '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
        "</styleSheet>"
    ),
}
_PREFIXED_ROOT = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s|<\?.*?\?>|<!--.*?-->)*+<(\w+):[^>]*>", re.S)
_DEFINED_NAME = re.compile(rb"(<definedName\b([^>]*)>)([^<]*)")
_RECALCULATE = re.compile(rb"""\sfullCalcOnLoad=["'](\w+)["']""")
_TIME_FORMATS = {
    **dict.fromkeys(("14", "15", "16", "17"), "d"),
    **dict.fromkeys(("18", "19", "20", "21", "45", "47"), "h"),
    "22": "d h",
}
_BEFORE_CALCULATION = re.compile(
    rb".*(?:</sheets>|</functionGroups>|</externalReferences>|</definedNames>)", re.S
)

Tail = tuple[list[tuple[str, int]], int]
"""Where the next records go: the column of each name in the header, and the first free row."""


class Relation(NamedTuple):
    id: str
    namespace: str
    kind: str
    part: str


class Package:
    """A workbook's parts, with edits held in memory. `content` is None for a new workbook."""

    def __init__(self, content: bytes | None) -> None:
        self._edited: dict[str, bytes] = {}
        self._archive: zipfile.ZipFile | None = None
        self._names: dict[str, str] = {}  # part names ignore case
        if content is None:
            for part, xml in _EMPTY_WORKBOOK.items():
                self.put(part, (_DECLARATION + xml).encode())
            return
        try:
            self._archive = zipfile.ZipFile(io.BytesIO(content))
            for entry in self._archive.infolist():
                check_expansion(entry.compress_size, entry.file_size)
            check_expansion(len(content), sum(e.file_size for e in self._archive.infolist()))
        except zipfile.BadZipFile as error:
            raise damaged(error) from None
        except ValueError as error:
            raise TableError(str(error)) from None
        # Some programs on Windows write backslashes in a zip's names.
        self._names = {n.lower().replace("\\", "/"): n for n in self._archive.namelist()}

    def __contains__(self, part: str) -> bool:
        return part.lower() in self._names

    def put(self, part: str, content: bytes) -> None:
        self._edited[self._names.setdefault(part.lower(), part)] = content

    def _raw(self, part: str) -> bytes:
        name = self._names.get(part.lower(), part)
        if (edited := self._edited.get(name)) is not None:
            return edited
        if self._archive is None or part not in self:
            raise damaged(f"it has no {part}")
        try:
            with self._archive.open(name) as stream:  # never more than the size that was checked
                return stream.read(self._archive.getinfo(name).file_size)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise damaged(error) from None

    def text(self, part: str) -> bytes:
        """The part's XML, without the prefix that some programs put on each element."""
        xml = self._raw(part)
        if not (root := _PREFIXED_ROOT.match(xml)):
            return xml
        prefix = root[1]
        if b" xmlns=" not in root[0]:
            xml = re.sub(rb"xmlns:%b=(\S+?[\"'])" % prefix, rb"xmlns=\1 \g<0>", xml, count=1)
        return xml.replace(b"<%b:" % prefix, b"<").replace(b"</%b:" % prefix, b"</")

    def tree(self, part: str) -> ElementTree.Element:
        try:
            return ElementTree.fromstring(self._raw(part))
        except ElementTree.ParseError as error:
            raise damaged(f"{part}: {error}") from None

    def insert_before(self, part: str, closing_tag: bytes, xml: str) -> None:
        head, found, tail = self.text(part).rpartition(closing_tag)
        if not found:
            raise damaged(f"{part} has no {closing_tag.decode()}")
        self.put(part, head + xml.encode() + found + tail)

    def relations(self, part: str, only: str = "") -> list[Relation]:
        """The parts that `part` refers to, or `only` one kind. The whole package is the part ""."""
        if _relations_part(part) not in self:
            return []
        relations = []
        for element in self.tree(_relations_part(part)):
            namespace, _, kind = element.get("Type", "").rpartition("/")
            path = posixpath.join("/", posixpath.dirname(part), unquote(element.get("Target", "")))
            path = posixpath.normpath(path).lstrip("/")
            relations.append(Relation(element.get("Id", ""), namespace, kind, path))
        return [relation for relation in relations if only in ("", relation.kind)]

    def add(self, owner: str, relation: Relation, content: bytes) -> None:
        """Add the part that `relation` leads to from `owner`."""
        self.put(relation.part, content)
        self.insert_before(
            _CONTENT_TYPES, b"</Types>", _PART_TYPE.format(relation.part, relation.kind)
        )
        path = posixpath.relpath(relation.part, posixpath.dirname(owner) or ".")
        self.insert_before(
            _relations_part(owner),
            b"</Relationships>",
            f'<Relationship Id="{relation.id}" Type="{relation.namespace}/{relation.kind}" '
            f'Target="{path}"/>',
        )

    def remove(self, owner: str, relation: Relation) -> None:
        self._names.pop(relation.part.lower(), None)
        mentions = (_CONTENT_TYPES, f"/{relation.part}"), (_relations_part(owner), relation.id)
        for part, value in mentions:
            element = rb"<(\w+) [^>]*=[\"']%b[\"'][^>]*(?:/>|></\1>)" % re.escape(value.encode())
            self.put(part, re.sub(element, b"", self.text(part)))

    def to_bytes(self, instead: dict[str, bytes]) -> bytes:
        """The zip file. `instead` has other contents for parts, by their names in lower case."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for part, name in self._names.items():
                entry = zipfile.ZipInfo(name.replace("\\", "/"))
                content = instead.get(part) or self._raw(part)
                archive.writestr(entry, content, zipfile.ZIP_DEFLATED, compresslevel=2)
        return buffer.getvalue()


def _relations_part(part: str) -> str:
    folder, name = posixpath.split(part)
    return posixpath.join(folder, "_rels", f"{name}.rels")


class Region(NamedTuple):
    """Where a table lies. `area` is None for a whole sheet; `defined_name` is an ordinal.

    The fields from `part` on are those of a list object, which Excel's ribbon calls a table.
    """

    sheet: str
    area: Area | None = None
    defined_name: int | None = None
    part: str = ""
    name: str = ""
    columns: tuple[str, ...] = ()
    header_rows: int = 1
    totals_rows: int = 0


def area_name(table: Table) -> str:
    """The name of the sheet or the range that the statement means."""
    if len(table.arguments) > 1:
        hint = "Options go between the file and the sheet: 'book.xlsx' 'mode=append' 'Sheet1'."
        raise TableError(f"unexpected argument {table.arguments[1]!r}", None, hint)
    return table.arguments[0] if table.arguments else table.name


class Workbook:
    """A `Transaction`. `content` is None without a file, and `sheets` has each sheet's part.
    `tails` spares parsing a sheet anew for each append to it."""

    def __init__(self, table: Table) -> None:
        self._table = table
        is_there = table.unit.current(table.location).is_file()
        self.content = file_content(table) if is_there else None
        self._package = Package(self.content or None)
        roots = self._package.relations("", "officeDocument")
        if not roots or not roots[0].part.endswith(".xml"):
            raise damaged("it holds no workbook")
        self._root = roots[0]
        relations = {relation.id: relation for relation in self._package.relations(self._root.part)}
        try:
            self.sheets = {
                sheet.attrib["name"]: relations[sheet.attrib[f"{{{self._root.namespace}}}id"]]
                for sheet in self._package.tree(self._root.part).iterfind("{*}sheets/{*}sheet")
            }
        except KeyError:
            raise damaged("a sheet is missing") from None
        self._edited: dict[str, Sheet] = {}
        self._calamine: Any = None
        self._staged: Path | None = None
        self.tails: dict[Region, Tail] = {}

    @classmethod
    def joined(cls, table: Table) -> "Workbook":
        key = "Excel", os.path.normcase(os.path.realpath(table.location))
        return table.unit.join(key, lambda: cls(table))

    def prepare(self) -> None:
        if self._staged:
            parts = {self.sheets[n].part.lower(): x.to_bytes() for n, x in self._edited.items()}
            self._staged.write_bytes(self._package.to_bytes(parts))

    def commit(self) -> None:
        """The unit moves the staged file into place."""

    def rollback(self) -> None:
        """The unit discards the staged file."""

    def find(self, name: str) -> Region | None:
        """The sheet, defined name, table or range that `name` stands for, ignoring case."""
        if sheet := self._sheet_named(name):
            return Region(sheet)
        scope, local = split_sheet(name)
        sheet = self._sheet_named(scope)
        if scope and not sheet:
            return None
        if region := self._find_defined_name(local, sheet):
            return region
        for region in self.list_objects(*([sheet] if sheet else self.sheets)):
            if region.name.casefold() == local.casefold():
                return region
        return Region(sheet, area) if sheet and (area := parse_area(local)) else None

    def _sheet_named(self, name: str) -> str | None:
        for fold in (str, str.casefold, lambda text: text.strip().casefold()):
            matches = [sheet for sheet in self.sheets if fold(sheet) == fold(name)]
            if len(matches) == 1:
                if self.sheets[matches[0]].kind != "worksheet":
                    raise TableError(f"sheet {matches[0]} is not a sheet of cells")
                return matches[0]
        return None

    def defined_names(self) -> Iterator[tuple[str, str | None, str]]:
        """The name, the sheet that it is local to, and the formula of each."""
        sheets = {str(number): sheet for number, sheet in enumerate(self.sheets)}
        for _, attributes, formula in _DEFINED_NAME.findall(self._package.text(self._root.part)):
            given = dict(re.findall(r"""(\w+)=["']([^"']*)""", attributes.decode()))
            scope = sheets.get(given.get("localSheetId", ""))
            yield given.get("name", ""), scope, unescape(formula.decode())

    def _find_defined_name(self, name: str, sheet: str | None) -> Region | None:
        matches = {
            scope: (number, formula)
            for number, (defined, scope, formula) in enumerate(self.defined_names())
            if defined.casefold() == name.casefold()
        }
        if sheet not in matches and (sheet or not matches):
            return None
        if sheet not in matches and len(matches) > 1:
            example = f"{next(iter(matches))}!{name}"
            raise TableError(f"several sheets define the name {name}; say which, as in {example!r}")
        number, formula = matches.get(sheet) or next(iter(matches.values()))
        scope, cells = split_sheet(formula.strip().removeprefix("="))
        home, area = self._sheet_named(scope), parse_area(cells)
        if not home or not area:
            raise TableError(f"the name {name} stands for {formula}, which is not a range of cells")
        return Region(home, area, defined_name=number)

    def list_objects(self, *sheets: str) -> Iterator[Region]:
        for sheet in sheets:
            for relation in self._package.relations(self.sheets[sheet].part, "table"):
                root = self._package.tree(relation.part)
                yield Region(
                    sheet,
                    parse_area(root.get("ref", "")),
                    part=relation.part,
                    name=root.get("displayName") or root.get("name", ""),
                    columns=tuple(c.get("name", "") for c in root.iterfind("{*}tableColumns/*")),
                    header_rows=int(root.get("headerRowCount", 1)),
                    totals_rows=int(root.get("totalsRowCount", 0)),
                )

    def has_setting(self, pattern: bytes) -> bool:
        """Whether the workbook's own XML, as against that of its sheets, holds this."""
        return bool(re.search(pattern, self._package.text(self._root.part)))

    def awaits_calculation(self) -> bool:
        """Whether a program that does not compute formulas has changed the workbook."""
        return self.has_setting(rb"""<calcPr\b[^>]*\sfullCalcOnLoad=["'](?:1|true)""")

    def sheet(self, name: str) -> Sheet:
        return self._edited.get(name) or Sheet(self._package.text(self.sheets[name].part))

    def values(self, sheet: str, xml: bytes | None = None) -> list[list[Any]]:
        """The sheet's rows from cell A1, with "" for a blank cell. `xml` stands in for its own."""
        if not xml and sheet in self._edited:
            xml = self._edited[sheet].to_bytes()
        try:
            if xml:
                content = self._package.to_bytes({self.sheets[sheet].part.lower(): xml})
                book = load_workbook(io.BytesIO(content))
            elif not (book := self._calamine):
                book = self._calamine = load_workbook(io.BytesIO(self.content or b""))
            return list(book.get_sheet_by_name(sheet).to_python(skip_empty_area=False))
        except CalamineError as error:
            raise damaged(error) from None

    def number_formats(self) -> list[str]:
        """For each style, the format of its numbers. Of the built-in ones, only those of times."""
        styles = self._package.relations(self._root.part, "styles")
        root = self._package.tree(styles[0].part if styles else "xl/styles.xml")
        own = root.iterfind("{*}numFmts/*")
        formats = _TIME_FORMATS | {f.get("numFmtId", ""): f.get("formatCode", "") for f in own}
        return [formats.get(xf.get("numFmtId", ""), "") for xf in root.iterfind("{*}cellXfs/*")]

    def edit(self, name: str) -> Sheet:
        """The sheet to change, which is added if there is none of this name."""
        self._staged = self._staged or self._table.unit.stage(self._table.location)
        if name not in self.sheets:
            self._add_sheet(name)
        elif name not in self._edited:
            self._ask_for_calculation()
        self.tails = {region: tail for region, tail in self.tails.items() if region.sheet != name}
        return self._edited.setdefault(name, self.sheet(name))

    def resize(self, region: Region, area: Area) -> None:
        """Make the region's defined name or table cover `area`."""
        if region.part:
            xml = self._package.text(region.part)
            xml = re.sub(rb"<sortState\b[^>]*?(?:/>|>.*?</sortState>)", b"", xml, flags=re.S)
            reference = rb"""(<(?:table|autoFilter)\b[^>]*?\sref=["'])[^"']*"""
            xml = re.sub(reference, rb"\g<1>" + area.reference().encode(), xml)
            self._package.put(region.part, xml)
        elif region.defined_name is not None:
            xml = self._package.text(self._root.part)
            old = list(_DEFINED_NAME.finditer(xml))[region.defined_name]
            formula = old[3].rpartition(b"!")[0] + b"!" + area.reference("$").encode()
            self._package.put(self._root.part, xml[: old.end(1)] + formula + xml[old.end() :])

    def _add_sheet(self, name: str) -> None:
        root = self._package.tree(self._root.part)
        ids = [int(sheet.get("sheetId", 0)) for sheet in root.iterfind("{*}sheets/{*}sheet")]
        taken = {relation.id for relation in self._package.relations(self._root.part)}
        parts = (f"xl/worksheets/sheet{number}.xml" for number in count(1))
        relation = Relation(
            next(f"rId{number}" for number in count(1) if f"rId{number}" not in taken),
            self._root.namespace,
            "worksheet",
            next(part for part in parts if part not in self._package),
        )
        namespace = root.tag[1:].partition("}")[0]
        empty = f'{_DECLARATION}<worksheet xmlns="{namespace}"><sheetData/></worksheet>'
        self._package.add(self._root.part, relation, empty.encode())
        self._package.insert_before(
            self._root.part,
            b"</sheets>",
            f'<sheet xmlns:r="{relation.namespace}" name="{escape(name)}" '
            f'sheetId="{max(ids, default=0) + 1}" r:id="{relation.id}"/>',
        )
        self.sheets[name] = relation

    def _ask_for_calculation(self) -> None:
        """Formulas may depend on the changed cells, so have them computed on opening. The chain of
        formulas is a cache, and Excel reports damage if it names a cell that no longer has one."""
        for relation in self._package.relations(self._root.part, "calcChain"):
            self._package.remove(self._root.part, relation)
        if self.awaits_calculation():
            return
        xml = self._package.text(self._root.part)
        if b"<calcPr" in xml:
            xml = _RECALCULATE.sub(b"", xml).replace(b"<calcPr", b'<calcPr fullCalcOnLoad="1"', 1)
        else:
            xml = _BEFORE_CALCULATION.sub(rb'\g<0><calcPr fullCalcOnLoad="1"/>', xml, count=1)
        self._package.put(self._root.part, xml)
