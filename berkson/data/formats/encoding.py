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
# What Windows saves "ANSI" text in, outside the countries that write in Latin letters.
_CODE_PAGES = ["cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "cp874"]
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
        encoding = _code_page(content)
        content = _decode(content, encoding).encode()
        warnings.warn(
            f"The file is not UTF-8 and was read as {encoding}. If names or labels look wrong, "
            "name its encoding with encoding= (--encoding).",
            stacklevel=5,
        )
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")  # DOS's end of file
    if len(re.findall(rb"[\x01-\x08\x0e-\x1a]", content[:4096])) > 8:
        raise DataError("It is neither text nor a format that can be read. Export it as CSV.")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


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


def _code_page(content: bytes) -> str:
    """Guess a code page. A wrong guess misspells labels, but numbers are the same in them all."""
    words = set(re.findall(rb'[^\r\n,;\t"]+', content[:_SAMPLE_BYTES]))
    words = {word for word in words if not word.isascii()}
    if not words:
        start = re.search(rb"[\x80-\xff]", content).start()  # type: ignore[union-attr]
        return _code_page(content[max(0, start - 100) :])
    # UTF-8 with a foreign byte here and there would spell one label in two ways. Other code pages
    # pass for UTF-8 only by chance.
    if sum(_is_valid(word, "utf-8") for word in words) >= len(words) / 4:
        return "utf-8"
    sample = b" ".join(sorted(words))
    letters = len(re.findall(rb"[A-Za-z]", sample))
    accents = len(re.findall(rb"[\x80-\xff]", sample))
    if letters >= accents or not re.search(rb"[\x80-\xff]{2}", sample):
        return "cp1252" if _is_valid(content, "cp1252") else "cp1250"

    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "utf-8"
