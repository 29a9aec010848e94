"""Bring a text file into UTF-8."""

import codecs
import re
import warnings

from berkson.data.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What Windows saves "ANSI" text in.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1256", "cp932", "gbk", "cp949", "cp950")
_REMEDY = (
    "Save it as UTF-8, or name its encoding with encoding= (--encoding), such as cp1252 (Western "
    "European), cp1250 (Central European), cp1251 (Cyrillic), cp932 (Japanese), gbk or cp949."
)
_SAMPLE_BYTES = 2**20


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """Return the text as UTF-8, with no byte-order mark and with newlines as line ends."""
    encoding = _marked(content) or encoding or _unmarked_utf16(content)
    if encoding:
        content = _decode(content, encoding).encode(errors="replace")
    elif not (content.isascii() or _is_valid(content, "utf-8")):
        _refuse_binary(content)
        content = _from_code_page(content).encode()
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")  # DOS's end of file
    _refuse_binary(content)
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _refuse_binary(content: bytes) -> None:
    if len(re.findall(rb"[\x01-\x08\x0e-\x1a]", content[:4096])) > 8:
        raise DataError("It is neither text nor a format that can be read. Export it as CSV.")


def _marked(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS if content.startswith(mark)), None)


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0:4096:2], content[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _is_valid(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _decode(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError as error:
        raise DataError(f"There is no text encoding {encoding!r}. {_REMEDY}") from error
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise DataError(f"Line {line} is not in the encoding {encoding}. {_REMEDY}") from error


def _from_code_page(content: bytes) -> str:
    """Decode a file that does not say its encoding. Numbers are the same in every code page.

    Text in Latin letters is read as Western European. No other guess is safe on a few place names,
    so other bytes are kept as escapes, which `labels` refuses if a model needs them.
    """
    first = len(content) - len(content.lstrip(bytes(range(128))))
    cells = re.findall(rb'[^\r\n,;\t"]+', content[max(0, first - 100) : first + _SAMPLE_BYTES])
    words = sorted({cell for cell in cells if not cell.isascii()})
    sample = b" ".join(words)
    letters, others = (len(re.findall(kind, sample)) for kind in (rb"[A-Za-z]", rb"[\x80-\xff]"))
    latin = letters >= others or not re.search(rb"[\x80-\xff]{2}", sample)
    # UTF-8 with a foreign byte here and there would spell one label in two ways.
    mixed = any(_is_valid(word, "utf-8") for word in words)
    encoding = next((name for name in ("cp1252", "cp1250") if _is_valid(content, name)), None)
    if latin and encoding and not mixed:
        text = content.decode(encoding)
        doubt = f"was read as {encoding}. If names or labels look wrong, give"
    else:
        text = content.decode(errors="backslashreplace")
        word = min(words, key=lambda word: (_is_valid(word, "utf-8"), abs(len(word) - 20)))
        readings = [f"{word.decode(c)[:30]!r} in {c}" for c in _CODE_PAGES if _is_valid(word, c)]
        doubt = f"some text is unread. One cell is {', '.join(readings)}. To read it, give"
    warnings.warn(f"The file is not UTF-8, and {doubt} encoding= (--encoding).", stacklevel=6)
    return text
