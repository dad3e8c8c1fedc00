"""The zip of XML parts that an .xlsx file is. Parts are edited as bytes, and the rest are copied,
because loading and saving with a library drops formula results and drawings."""

import io
import posixpath
import re
import zipfile
import zlib
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from mathprog_io.plugin import TableError, check_expansion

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
DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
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


class Relation(NamedTuple):
    id: str
    namespace: str
    kind: str
    part: str


def damaged(detail: object) -> TableError:
    hint = "Save it as an Excel workbook (.xlsx), without a password."
    return TableError(f"this is not an .xlsx workbook, or it is damaged ({detail})", None, hint)


class Package:
    """A workbook's parts, with edits held in memory. `content` is None for a new workbook."""

    def __init__(self, content: bytes | None) -> None:
        self._edited: dict[str, bytes] = {}
        self._archive: zipfile.ZipFile | None = None
        self._names: dict[str, str] = {}  # part names ignore case
        if content is None:
            for part, xml in _EMPTY_WORKBOOK.items():
                self.put(part, (DECLARATION + xml).encode())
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
