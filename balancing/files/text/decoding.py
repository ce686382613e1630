"""Bytes to text."""

import codecs
import re
from collections.abc import Sequence

from balancing.files.settings import Settings
from balancing.files.text.words import key
from balancing.wording import argument

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950)]
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_FENCED = re.compile(r"\A(\s*)```\w*(.*)```\s*\Z", re.DOTALL)
_PROBE = 65_536


def decode(content: bytes, settings: Settings, wanted: Sequence[str] = ()) -> tuple[str, str]:
    """The text and its encoding. `wanted` names, which the text should hold, help to tell code pages apart."""
    encoding = settings.encoding or _marked(content)
    if encoding is None:
        _refuse_binary(content[:_PROBE].decode("latin-1"), settings)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError as error:
        raise settings.error(
            f"{argument(settings.prefix + 'encoding')} takes a name such as utf-8 or cp1252, not {encoding!r}."
        ) from error
    except UnicodeError as error:
        if encoding:
            raise settings.error(
                f"This is not valid {encoding} (at byte {getattr(error, 'start', 0):,}). It may be cut short; "
                f"if it is whole, name its encoding with {settings.option('encoding')}."
            ) from error
        text, encoding = _legacy(content, settings, wanted)
    _refuse_binary(text[:_PROBE], settings)
    return _FENCED.sub(r"\1\2", text.removeprefix("\ufeff")), codecs.lookup(encoding or "utf-8").name


def as_utf8(content: bytes, settings: Settings, wanted: Sequence[str]) -> tuple[bytes, str]:
    """As `decode`, but in UTF-8. Most files are that already, and are not copied; they keep any byte-order mark."""
    encoding = settings.encoding or _marked(content) or "utf-8"
    if encoding.lower() in ("utf-8", "utf8", "utf-8-sig") and b"```" not in content[:_PROBE] and _is_utf8(content):
        _refuse_binary(content[:_PROBE].decode(errors="ignore"), settings)
        return content, codecs.lookup(encoding).name
    text, encoding = decode(content, settings, wanted)
    return text.encode(), encoding


def _is_utf8(content: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _PROBE):
            decoder.decode(content[start : start + _PROBE], final=start + _PROBE >= len(content))
    except UnicodeError:
        return False
    return True


def _marked(content: bytes) -> str | None:
    """From a byte-order mark, or from the zero byte beside each digit and separator in UTF-16."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    probe = content[:4096]
    even, odd = probe[::2].count(0), probe[1::2].count(0)
    if max(even, odd) > len(probe) / 4 and min(even, odd) < len(probe) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_binary(text: str, settings: Settings) -> None:
    if len(_CONTROLS.findall(text)) > 0.01 * len(text) or text.count("\0") > 0.4 * len(text):
        raise settings.error("This is a binary file, and not CSV, TSV, Excel, Parquet, Stata, SPSS or SAS data.")


def _legacy(content: bytes, settings: Settings, wanted: Sequence[str]) -> tuple[str, str]:
    text = content.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    if len(re.findall("[^\x00-\x7f]", text)) > 3 * strays:
        line = text.count("\n", 0, next(_STRAY_BYTE.finditer(text)).start()) + 1
        settings.note(f"Bytes that are not UTF-8 (the first on line {line}) were read as cp1252.")
        return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text), "utf-8"
    encoding = _code_page(content, wanted)
    settings.note(
        f"This is not UTF-8, and was read as {encoding}. If labels look wrong, pass {settings.option('encoding')}."
    )
    return content.decode(encoding), encoding


def _code_page(content: bytes, wanted: Sequence[str]) -> str:
    from charset_normalizer import from_bytes

    pages = [page for page in CODE_PAGES if _decodes(content, page)]
    names = [key(name) for name in wanted if not name.isascii()]
    starts = {page: key(content[:_PROBE].decode(page, "ignore")) for page in pages}
    pages = [page for page in pages if all(name in starts[page] for name in names)] or pages
    # Accents amid plain letters are too few for statistics, and most often Western.
    runs = re.findall(rb"[\x80-\xff]+", content[: 16 * _PROBE])
    if len(pages) < 2 or sum(map(len, runs)) <= 1.5 * len(runs):
        return pages[0] if pages else "latin-1"
    words = b" ".join(re.findall(rb"[^,;\t\r\n\"]*[\x80-\xff][^,;\t\r\n\"]*", content[:_PROBE])[:-1])
    best = from_bytes(words or content, cp_isolation=pages).best()
    return best.encoding if best and _decodes(content, best.encoding) else pages[0]


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True
