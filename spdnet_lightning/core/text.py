"""Text from and for other programs: decoding their files, and quoting for a shell."""

import codecs
import re
import shlex
import sys

from spdnet_lightning.core.errors import warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(content: bytes) -> str:
    """The encoding by byte-order mark or zero bytes; else UTF-8, else Windows' Latin-1."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = content.decode("utf-8", errors="replace")
    n_invalid = text.count("\ufffd")
    # Other encodings seldom form valid UTF-8 by chance, so a few stray bytes do not rule it out.
    if not n_invalid or len(re.findall(r"[^\x00-\x7f]", text)) > 3 * n_invalid:
        return "utf-8"
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"


def decode(content: bytes, origin: object = "A file") -> str:
    """Text with ``\\n`` line ends; ``origin`` names it if its encoding is in doubt."""
    encoding = detect_encoding(content)
    text = content.decode(encoding, errors="replace")
    is_guess = encoding in ("cp1252", "latin-1") and "\0" not in text
    if is_guess and (garbled := re.search(r"[^\x00-\x7f\xa0]{3,12}", text)):
        warn(f"{origin} was read as Latin-1, giving '{garbled[0]}'. If wrong, save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def shell_word(text: str) -> str:
    """``text`` quoted for this computer's shell; on Windows, for both cmd and PowerShell."""
    if sys.platform != "win32":
        return shlex.quote(text)
    if re.fullmatch(r"[\w.:/\\+-]+", text):
        return text
    # Backslashes count double before a quote, the closing one included.
    escaped = re.sub(r'(\\*)("|$)', lambda found: 2 * found[1] + '\\"' * len(found[2]), text)
    return f'"{escaped}"'
