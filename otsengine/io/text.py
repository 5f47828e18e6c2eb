"""The one place where files are opened and decoded."""

import codecs
import os
import re
from pathlib import Path

from otsengine.errors import UsageError
from otsengine.io.archives import ArchiveError, TooLargeError, unpack
from otsengine.support.files import PathLike

MAX_FILE_BYTES = 2**29

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}
CONTROL_BYTES = re.compile("[\x00-\x08]")


def is_file(path: str) -> bool:
    """Whether `path` is a file or a pipe. Unlike Path.exists, this takes text of any length."""
    return os.path.exists(path) and not os.path.isdir(path)  # noqa: PTH110, PTH112


def read_bytes(path: PathLike) -> bytes:
    """A whole file. Raises `UsageError` if it is missing, unreadable or too large."""
    too_large = f"cannot read {path}: it is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"
    try:
        if Path(path).is_dir():
            raise UsageError(f"cannot read {path}: it is a folder")
        if Path(path).stat().st_size > MAX_FILE_BYTES:
            raise UsageError(too_large)
        with Path(path).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)  # a pipe reports no size
    except FileNotFoundError:
        raise UsageError(f"cannot read {path}: no such file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise UsageError(f"cannot read {path}: {reason}") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(too_large)
    return data


def read_files(path: PathLike) -> dict[str, bytes]:
    """By name: the file itself, or those that a .gz or a .zip holds."""
    try:
        return unpack(Path(path).name, read_bytes(path), MAX_FILE_BYTES)
    except TooLargeError:
        cause = f"it unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MiB"
    except ArchiveError as error:
        cause = str(error)
    raise UsageError(f"cannot read {path}: {cause}")


def read_text(path: PathLike) -> str:
    """A text file, which may be the only one in an archive."""
    data, *others = read_files(path).values()
    if others:
        raise UsageError(f"cannot read {path}: it holds {len(others) + 1} files, not one")
    return to_text(data, path)


def to_text(data: bytes, path: PathLike) -> str:
    """From UTF-8, UTF-16, UTF-32 or else Windows-1252, with every line ended by LF."""
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise UsageError(f"cannot read {path}: it is not valid {error.encoding} text") from None
    # DOS programs end a file with Ctrl-Z, and some copies are padded with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if CONTROL_BYTES.search(text, 0, 4096):
        raise UsageError(f"cannot read {path}: it is not a text file")
    # On Windows, a program that writes CRLF in text mode doubles the CR.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def needs_code_page(path: PathLike) -> bool:
    """Whether `read_text` has to assume Windows-1252 for some of this file."""
    return any(map(is_in_code_page, read_files(path).values()))


def is_in_code_page(data: bytes) -> bool:
    return _wide_encoding(data) is None and data.decode(errors="ignore").encode() != data


def _decode(data: bytes) -> str:
    try:
        return data.decode(_wide_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8":
            raise
        # Byte by byte, so that one stray byte does not spoil a UTF-8 file.
        return data.decode("utf-8", errors="surrogateescape").translate(WINDOWS_1252)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    head = data[:256]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) // 4 + 4 * head[others::2].count(0):
            return encoding
    return None
