"""Text files as editors and spreadsheets save them."""

import codecs


def wide_encoding(head: bytes) -> str | None:
    """Return the encoding of text that starts with these bytes, if it has two or four of them for a letter."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, a line's end gives it away.
    for encoding, zeros, letters in (
        ("utf-16-le", head[1:8:2], head[:8:2]),
        ("utf-16-be", head[:8:2], head[1:8:2]),
    ):
        if zeros == bytes(4) and all(letters) and (b"\n" in head or b"\r" in head):
            return encoding
    return None
