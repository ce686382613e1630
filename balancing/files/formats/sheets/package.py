"""The parts of an .xlsx or .xlsb archive, found by their relationships since their names vary."""

import io
import posixpath
import zipfile
from typing import IO
from urllib.parse import unquote
from xml.etree import ElementTree


class Package:
    def __init__(self, content: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        self._names = {name.replace("\\", "/").lstrip("/").lower(): name for name in self._archive.namelist()}

    def __contains__(self, part: str) -> bool:
        return part.lower() in self._names

    def open(self, part: str) -> IO[bytes]:
        return self._archive.open(self._names.get(part.lower(), part))

    def xml(self, part: str) -> ElementTree.Element:
        with self.open(part) as file:
            return ElementTree.parse(file).getroot()

    def links(self, part: str) -> dict[str, tuple[str, str]]:
        """By identifier, the kind and the name of each part that this one uses."""
        folder, name = posixpath.split(part)
        listed = posixpath.join(folder, "_rels", f"{name}.rels")
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, unquote(link.attrib["Target"]))).lstrip("/"),
            )
            for link in (self.xml(listed) if listed in self else ())
        }

    def linked(self, part: str, kind: str, usual: str) -> str | None:
        """The first part of this kind that exists, or else the one with the `usual` name."""
        named = [name for each, name in self.links(part).values() if each == kind]
        return next((name for name in (*named, usual) if name in self), None)

    @property
    def main(self) -> str:
        return self.linked("", "officeDocument", "xl/workbook.xml") or ""
