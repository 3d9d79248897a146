"""Text as editors and spreadsheets save it."""

import codecs


def decode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252, with any byte-order mark and any line ends."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    elif raw[1:4:2] == b"\0\0":
        text = raw.decode("utf-16-le", errors="replace")
    elif raw[0:3:2] == b"\0\0":
        text = raw.decode("utf-16-be", errors="replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
