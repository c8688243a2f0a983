"""From the bytes of a user's file to text, however it was saved."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.limits import MAX_TEXT_BYTES
from megrel_bids.notes import Notes

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")
_POINTER_BYTES = 1024


def require_file(path: Path) -> int:
    """The size in bytes of a file whose content is on this disk, or an error that says why not."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise MegrelError(f"{path} is not a file.", ExitCode.MISSING_INPUT)
        is_pointer = 0 < status.st_size < _POINTER_BYTES and path.read_bytes().startswith(_POINTERS)
    except (FileNotFoundError, NotADirectoryError):
        if not path.is_symlink():
            raise MegrelError(f"{path} does not exist.", ExitCode.MISSING_INPUT) from None
        is_pointer = True
    except OSError as error:
        raise MegrelError(f"{path} cannot be read: {error.strerror}.", ExitCode.IO) from error
    if is_pointer:
        raise MegrelError(
            f"{path} links to content that is not here. Download it with `datalad get {path}`.",
            ExitCode.MISSING_INPUT,
        )
    return status.st_size


def read_text(path: Path, notes: Notes | None = None, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with Unix line ends."""
    size = require_file(path)
    if size > max_bytes:
        raise MegrelError(
            f"{path} has {size / 2**20:.1f} MB; the limit for such a file is {max_bytes >> 20} MB."
        )
    try:
        content = path.read_bytes()
    except OSError as error:
        raise MegrelError(f"{path} cannot be read: {error.strerror}.", ExitCode.IO) from error
    # Joined files carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = _decode(content, path, notes).replace("\ufeff", "").rstrip("\x1a\x00")
    if _CONTROL.search(text):
        raise MegrelError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text)


def plain_word(name: str) -> str:
    """A name without case, spaces and signs, in one Unicode form; itself if that leaves nothing."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()) or name


def _decode(content: bytes, path: Path, notes: Notes | None) -> str:
    declared = _declared_encoding(content)
    try:
        return content.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        if declared:
            raise MegrelError(
                f"{path} begins as {declared.upper()}, but byte {error.start} is not. "
                "Save it again in UTF-8."
            ) from None
    if notes is not None:
        notes.warn(
            f"{path.name} is not UTF-8 and was read as Western European (Windows-1252); "
            "if its accented letters come out wrong, save it in UTF-8."
        )
    # Byte by byte, since a file edited in two programs can be partly in UTF-8.
    return content.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)


def _declared_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    if 2 * odd.count(0) > len(odd) and 4 * even.count(0) < len(even):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and 4 * odd.count(0) < len(odd):
        return "utf-16-be"
    return None
