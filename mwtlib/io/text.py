"""Text files, in the encodings that editors and spreadsheets write."""

import codecs
import gzip
import os
import re
import zlib
from io import BytesIO
from pathlib import Path

from mwtlib.validation import limits
from mwtlib.wording import refuse, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins it
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP = b"\x1f\x8b"
_PACKED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", _GZIP)
# What another script, or UTF-8 with a stray byte in it, looks like as Windows-1252.
_GARBLED = re.compile(r"[^\x00-\x7f\xa0]{4,30}|[ÃÂ][^\x00-\x7fÀ-ÿ]")
_RESAVE = 'Save it as UTF-8 text ("CSV UTF-8" in a spreadsheet)'


def read_text(
    path: str | os.PathLike[str],
    most_bytes: int = limits.FILE_BYTES,
    label: str | None = None,
    unzip: bool = False,
    stray_nuls: bool = False,
) -> str:
    """A file's text with "\\n" for line ends, or a CaseError that calls the file `label`.

    UTF-8 and UTF-16 are recognised, marked or not. Anything else is read as Windows-1252.
    A NUL byte means that the file is no text; with `stray_nuls` it is read as a blank.
    """
    label = label or str(path)
    data = read_bytes(path, most_bytes, label)
    if unzip and data.startswith(_GZIP):
        try:
            data = gzip.GzipFile(fileobj=BytesIO(data)).read(most_bytes + 1)
        except (OSError, EOFError, zlib.error):
            refuse(label, "its gzip data is damaged or cut short", "Download it again")
        check_bytes(len(data), most_bytes, label)
    text = _decoded(data, label, stray_nuls)
    # Ctrl-Z ends the files of some old Windows programs.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: str | os.PathLike[str], most_bytes: int, label: str) -> bytes:
    try:
        if not (path := Path(os.path.expanduser(path))).is_file():  # a pipe would never end
            refuse(label, "there is no such file", "Check the path")
        check_bytes(path.stat().st_size, most_bytes, label)
        return path.read_bytes()
    except OSError as error:
        mend = "Check its permissions, and close it in other programs"
        refuse(label, f"it cannot be read ({error.strerror})", mend)


def check_bytes(size: int, most_bytes: int, label: str) -> None:
    if size > most_bytes:
        message = f"its {size / limits.MEGABYTE:,.1f} MB are above the limit of "
        message += f"{most_bytes / limits.MEGABYTE:g} MB"
        refuse(label, message, "Check that it is the right file, or cut it")


def _decoded(data: bytes, label: str, stray_nuls: bool) -> str:
    if data.startswith(_PACKED):
        refuse(label, "this is a workbook or an archive, not text", _RESAVE)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data.rstrip(b"\0")[:1000]  # some programs pad a file with NULs
    if encoding is None and start.count(0) > len(start) / 8:  # a stray NUL is not UTF-16
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(candidate)
        except UnicodeDecodeError:
            continue
        if stray_nuls:
            text = text.replace("\0", " ")
        if "\0" in text:
            break
        if candidate == "cp1252" and (odd := _GARBLED.search(text)):
            warn(label, f"read as Windows-1252, which gives {odd[0]!r}", _RESAVE)
        return text
    refuse(label, "this is not UTF-8, UTF-16 or Windows-1252 text", _RESAVE)
