"""Write one file so that a reader sees its old content or its new, never a part."""

from pathlib import Path
from uuid import uuid4


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` with `content`, making its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid4().hex}.part")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except PermissionError as error:  # Windows does not replace a file that is open
        mend = "Close it in other programs, such as Excel, and check the folder's permissions"
        raise PermissionError(error.errno, f"{path} cannot be written. {mend}") from None
    finally:
        draft.unlink(missing_ok=True)
