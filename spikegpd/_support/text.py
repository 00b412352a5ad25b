"""Text from bytes, in the encodings that editors, shells and spreadsheets save."""

import codecs

#: UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(content: bytes) -> str:
    """Decode text, without its byte-order mark. Line ends are kept, and decoding never fails.

    Content that is not valid Unicode is read as Windows-1252. Other code pages share its digits and
    punctuation, so only their letters come out wrong.
    """
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding := marked or _unmarked_utf16(content[:4096]):
        # Decoding as a stream drops a last character that was cut short.
        return codecs.getincrementaldecoder(encoding)("replace").decode(content)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _unmarked_utf16(head: bytes) -> str | None:
    """The encoding if `head` looks like UTF-16 without a byte-order mark, or else None.

    In UTF-16, digits and Latin letters each have a zero byte, always on the same side.
    """
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 4 or min(even, odd) > len(head) // 32:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
