"""What `mwtlib reproduce` copies into a folder: the data, the notebooks and the manual.

The notebooks and the manual also link to our figures and our source code, which only a checkout
has in place. Each such file is copied into `docs/released/`, and the link is led there. So
`figures/` holds nothing but what the reader's own runs wrote.
"""

import os
import re
from functools import partial
from pathlib import Path

import mwtlib
from mwtlib.io.paths import REFERENCE, bundled_data

_RELEASED = Path("docs/released")
# Only a path with a slash can leave its page's folder. That also spares code such as f[0](x).
_LINK = re.compile(rb"\[(?P<text>[^][]*)\]\((?P<path>[\w.-]+/[\w./-]*)(?P<section>#[^)\s]*)?\)")

Files = dict[Path, bytes]


def files_to_copy(folder: Path) -> Files:
    """The content of each file that belongs in `folder`, by its path relative to that folder."""
    bundle = bundled_data().parent
    wanted = [*bundle.glob("data/**/*"), *bundle.glob("notebooks/**/*"), *bundle.glob("docs/*")]
    files = _read([path for path in wanted if path.parent != bundled_data() / REFERENCE], bundle)
    if (folder / "mwtlib/__init__.py").is_file():  # a clone, in which every link works as it is
        return files
    for page in [name for name in files if name.suffix in (".md", ".ipynb")]:
        files[page] = _LINK.sub(partial(_mended, page, files), files[page])
    return files


def _mended(page: Path, files: Files, link: re.Match[bytes]) -> bytes:
    """The link as the copy needs it. What it leads to joins `files`."""
    bundle = bundled_data().parent
    target = Path(os.path.normpath(page.parent / link["path"].decode()))
    if target in files or any(target in name.parents for name in files):
        return link[0]
    if target.is_relative_to("figures") or target.is_relative_to("mwtlib"):
        root = bundle if target.is_relative_to("figures") else Path(mwtlib.__file__).parents[1]
        linked = _read([root / target, *(root / target).glob("**/*")], root)
        files.update({_RELEASED / name: content for name, content in linked.items()})
        to_the_top = "../" * len(page.parent.parts)
        address = f"{to_the_top}{(_RELEASED / target).as_posix()}".encode()
        return b"[%s](%s%s)" % (link["text"], address, link["section"] or b"")
    return link["text"]  # an installed mwtlib has no tests, for example


def _read(paths: list[Path], root: Path) -> Files:
    """The files among these paths, without hidden ones and Python's caches."""
    names = sorted(path.relative_to(root) for path in paths if path.is_file())
    return {
        name: (root / name).read_bytes()
        for name in names
        if not any(part.startswith((".", "__pycache__")) for part in name.parts)
    }
