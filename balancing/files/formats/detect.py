"""The one way in for data files. A file's first bytes say what it is, whatever its name."""

import bz2
import gzip
import hashlib
import io
import lzma
import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace

from balancing.errors import InputError
from balancing.files.formats.delimited import read_delimited
from balancing.files.formats.folder import read_folder
from balancing.files.formats.self_describing import read_parquet, read_statistical
from balancing.files.formats.workbook import read_workbook
from balancing.files.raw_table import RawTable
from balancing.files.settings import Settings

_COMPRESSIONS = {b"\x1f\x8b": gzip.decompress, rb"BZh\d1AY": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_SIGNATURES = {
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]|PAR1\Z",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb".{0,200}SPSS PORT FILE",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_NAMES = {"workbook": "a workbook", "parquet": "Parquet", "dta": "Stata data", "sav": "SPSS data"}
_NAMES |= {"por": "SPSS data", "sas7bdat": "SAS data", "xport": "SAS data", "text": "delimited text"}


def read_table(settings: Settings, wanted: Sequence[str]) -> RawTable:
    """`wanted` names the columns that will be used, which show where the header and the right sheet are."""
    if settings.path.is_dir():
        return read_folder(settings)
    stored = read_bytes(settings)
    content = _unpacked(stored, settings)
    kind = next((kind for kind, start in _SIGNATURES.items() if re.match(start, content[:300], re.DOTALL)), "text")
    try:
        if kind == "text":
            raw = read_delimited(content, settings, wanted)
        elif kind == "workbook":
            raw = read_workbook(content, settings, wanted)
        else:
            raw = read_parquet(content, settings) if kind == "parquet" else read_statistical(content, settings, kind)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each reader has errors of its own for a damaged file
        raise settings.unreadable(_NAMES[kind], error) from error
    return replace(raw, digest=hashlib.sha256(stored).hexdigest(), whole=raw.whole and content is stored)


def read_bytes(settings: Settings) -> bytes:
    try:
        content = settings.path.read_bytes()
    except FileNotFoundError as error:
        raise settings.error("There is no such file.") from error
    except OSError as error:
        raise settings.error(f"This cannot be opened: {error.strerror}.") from error
    if not content:
        raise settings.error("The file is empty.")
    return content


def _unpacked(content: bytes, settings: Settings) -> bytes:
    try:
        for start, decompress in _COMPRESSIONS.items():
            if re.match(start, content):
                return decompress(content)
        if not content.startswith(b"PK\x03\x04"):
            return content
        archive = zipfile.ZipFile(io.BytesIO(content))
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) == 1:
            return archive.read(names[0])
    except MemoryError:
        raise
    except Exception as error:  # as above
        raise settings.unreadable("a workbook or a compressed file", error) from error
    return content
