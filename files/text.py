"""The one place where a user's text file is decoded."""

from __future__ import annotations

import codecs
import logging
import re
import stat
from pathlib import Path

from ..dsp.errors import EsferaError

log = logging.getLogger("esfera")

MOST_BYTES = 2_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def file_size(path: Path) -> int:
    """Of a file that is about to be read, or the reason why it cannot be."""
    try:
        status = path.stat()
    except FileNotFoundError:
        raise EsferaError(f"{path}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise EsferaError(f"{path}: this is {kind}. Name an ordinary file.")
    return status.st_size


def unreadable(path: Path, error: Exception) -> EsferaError:
    cause = getattr(error, "strerror", None) or error
    return EsferaError(f"{path}: cannot be read ({cause}). Check its name and permissions.")


def check_size(path: Path, most_bytes: int) -> None:
    if (size := file_size(path)) > most_bytes:
        raise EsferaError(
            f"{path}: {size / 1e6:.2f} MB is over the limit of {most_bytes / 1e6:g} MB for this "
            "kind of file. Check that it is the right one."
        )


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    """The file's text with plain newlines, whatever its encoding and line ends."""
    check_size(path, most_bytes)
    try:
        text = _decode(path.read_bytes(), path)
    except OSError as error:
        raise unreadable(path, error) from None
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise EsferaError(f"{path}: this is not a text file. Save it as plain UTF-8 text.")
    text = re.sub("\r+\n?", "\n", text).replace("\ufeff", "").replace("\N{NO-BREAK SPACE}", " ")
    return text.rstrip("\x1a")


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if data[offset::2].count(0) > len(data) / 4:
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        if b"\0" in data:
            raise
        line = len(data[: error.start + 1].splitlines())
    text = data.decode("cp1252", "replace")
    if "\N{REPLACEMENT CHARACTER}" in text or not data.decode("utf-8", "ignore").isascii():
        raise EsferaError(
            f"{path}, line {line}: a character here is not UTF-8, and the file is not Windows-1252 "
            "either. Save it as UTF-8, and check that character."
        )
    log.warning(
        "%s, line %d: not UTF-8, so read as Windows-1252. If letters come out wrong, save the file "
        "as UTF-8.",
        *(path, line),
    )
    return text
