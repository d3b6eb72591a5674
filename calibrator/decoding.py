"""Bytes → text, however an editor saved them."""

import codecs
import re


def decode(data: bytes) -> str:
    """The text, with newlines as line ends."""
    declared = re.match(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""", data)
    # Editors save as UTF-8 whatever the declaration says, and other text is almost never valid UTF-8 by chance.
    guesses = [wide_encoding(data) or "utf-8"]
    if declared and not declared[1].lower().startswith(b"utf"):
        guesses.append(declared[1].decode())
    for encoding in (*guesses, "cp1252", "latin-1"):
        try:
            text = data.removeprefix(codecs.BOM_UTF8).decode(encoding)
            text.encode()
            break
        except (ValueError, LookupError):
            continue
    return text.lstrip("\ufeff").rstrip("\x00\x1a").replace("\r\n", "\n").replace("\r", "\n")


def wide_encoding(data: bytes) -> str | None:
    """The UTF-16 or UTF-32 encoding of a text, by its byte-order mark or by where its zero bytes fall."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        start = data[:64].decode(encoding, "replace")
        if start.startswith("\ufeff") or (len(start) >= 4 and re.match(r"[\t\r\n -~]{4}", start)):
            return encoding
    return None
