"""Text as editors and operating systems save it."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError

from calcyte.errors import GeometryError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def suffix(path: Path) -> str:
    """The suffix that tells the format, in lower case and under any .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def unzipped(path: Path) -> bytes:
    data = path.read_bytes()
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise GeometryError(f"{path.name} is cut short or damaged: {error}. Copy it again.") from None


def read_bytes(path: Path) -> bytes:
    """The file's bytes, turned to plain UTF-8 if a byte-order mark says that they are something else."""
    data = unzipped(path)
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            # An XML declaration would now name the wrong encoding.
            return re.sub(rb"\A<\?xml[^>]*>", b"", data.decode(encoding, errors="replace").encode())
    if b"\0" in data[:4]:
        raise GeometryError("It is not text, or is UTF-16 with no byte-order mark. Save it as UTF-8.")
    return data


def xml_root(path: Path) -> str:
    """The tag of an XML file's outermost element, which tells whose file it is."""
    first = re.search(rb"<([A-Za-z_][\w.:-]*)", re.sub(rb"(?s)<!--.*?-->", b"", read_bytes(path)[:100_000]))
    return first[1].decode() if first else ""


@contextmanager
def xml_errors() -> Iterator[None]:
    try:
        yield
    except (ParseError, LookupError, ValueError) as error:  # the last two come of an unknown encoding
        raise GeometryError(f"Its XML is cut short or damaged: {error}. Copy or export it again.") from None


def lines(data: bytes) -> list[str]:
    """Stripped lines. Bytes that are not UTF-8 do no harm in a comment, so only `name` refuses them."""
    return [line.decode(errors="replace").strip() for line in data.splitlines()]


def name(text: str) -> str:
    """A name without its quotes."""
    if "\N{REPLACEMENT CHARACTER}" in text:
        raise GeometryError(f"The name {text} is in an unknown encoding. Save the file as UTF-8.")
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
