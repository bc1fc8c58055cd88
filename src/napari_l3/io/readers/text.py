"""Text and XML, in whatever encoding they were saved."""

import codecs
import re
import unicodedata
from pathlib import Path
from xml.etree.ElementTree import Element

from napari_l3.core.errors import L3Error
from napari_l3.io.readers.errors import naming_damage
from napari_l3.io.readers.limits import MAX_HEADER_BYTES, check_text_size

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


def read_text(path: Path, limit: int = MAX_HEADER_BYTES) -> str:
    """The text of a file of at most `limit` bytes, with plain line ends."""
    with naming_damage(path):
        check_text_size(path, path.stat().st_size, limit)
        return decode(path.read_bytes())


def peek_text(path: Path) -> str:
    """The start of a file, as text."""
    with path.open("rb") as stream:
        return decode(stream.read(1024)).lstrip()


def decode(content: bytes) -> str:
    """Follow a byte-order mark; else take UTF-16, UTF-8 or Western text, as the bytes allow."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:256]
    if encoding is None and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    text = content.decode(encoding or "utf-8", "replace" if encoding else "surrogateescape")
    text = _NOT_UTF8.sub(
        lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    )
    text = unicodedata.normalize("NFC", text)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\0\x1a")


def parse_xml(text: str, path: Path) -> Element:
    """The root of an XML document, with namespaces dropped. Entities are refused."""
    from defusedxml import DefusedXmlException, ElementTree

    with naming_damage(path):
        try:
            root = ElementTree.fromstring(text.strip())
        except DefusedXmlException as error:
            raise L3Error(
                f"{path.name} declares XML entities, which are never expanded. "
                "Remove its DOCTYPE and write their text out."
            ) from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
