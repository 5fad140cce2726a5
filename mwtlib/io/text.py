"""Text files, in the encodings that editors and spreadsheets write."""

import gzip
import math
import os
import zlib
from io import BytesIO
from pathlib import Path

import charset_normalizer

from mwtlib.validation import limits
from mwtlib.wording import refuse, warn

_UTF_16 = ["utf_16", "utf_16_le", "utf_16_be"]  # in which every comma and digit has a NUL byte
_RESAVE = 'Save it as UTF-8 text ("CSV UTF-8" in a spreadsheet)'


def read_text(
    path: str | os.PathLike[str],
    most_bytes: int = limits.FILE_BYTES,
    label: str | None = None,
    unzip: bool = False,
    stray_nuls: bool = False,
) -> str:
    """A file's text with "\\n" for line ends, or a CaseError that calls the file `label`.

    A NUL byte means that the file is no text; with `stray_nuls` it is read as a blank.
    """
    label = label or str(path)
    data = read_bytes(path, most_bytes, label)
    if unzip and data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=BytesIO(data)).read(most_bytes + 1)
        except (OSError, EOFError, zlib.error):
            refuse(label, "its gzip data is damaged or cut short", "Download it again")
        limits.check_count(label, len(data), most_bytes, "bytes")
    # Given every encoding to choose from, the library often mistakes a short table.
    encodings = ["utf_8", "cp1252", *(_UTF_16 if b"\0" in data else ())]
    readings = charset_normalizer.from_bytes(data, cp_isolation=encodings, threshold=math.inf)
    # Valid UTF-8 is what mwtlib saves, so it wins even where its letters look unlikely.
    utf_8 = (each for each in readings if each.encoding == "utf_8" and b"\0" not in data)
    found = next(utf_8, readings.best())
    text = str(found).replace("\0", " " if stray_nuls else "\0")
    if found is None or "\0" in text:
        refuse(label, "this is not UTF-8, UTF-16 or Windows-1252 text", _RESAVE)
    if found.encoding == "cp1252" and not text.isascii():
        warn(label, "it is read as Windows-1252, which garbles other alphabets", _RESAVE)
    # Ctrl-Z ends the files of some old Windows programs.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: str | os.PathLike[str], most_bytes: int, label: str) -> bytes:
    try:
        if not (path := Path(os.path.expanduser(path))).is_file():  # a pipe would never end
            refuse(label, f"there is no such file at {path.absolute()}", "Check the path")
        limits.check_count(label, path.stat().st_size, most_bytes, "bytes")
        return path.read_bytes()
    except OSError as error:
        mend = "Check its permissions, and close it in other programs"
        refuse(label, f"it cannot be read ({error.strerror})", mend)
