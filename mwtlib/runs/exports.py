"""A table or a figure as the bytes of each file format. The same input gives the same bytes."""

import json
import re
import textwrap
from collections.abc import Mapping
from html import escape
from io import BytesIO
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.image import imread

from mwtlib.io.cells import protect

Formats = str | Mapping[str, str] | None

_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]|$~]")
_MARKDOWN_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_LATEX = str.maketrans(
    {
        **{char: "\\" + char for char in "&%$#_{}"},
        **{char: "{" + char + "}" for char in "[*"},  # at a row's start they would extend \\
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
# Tables show five digits, which is about what the default gap proves. With two more, a number that
# is read back from a CSV nearly always rounds to the same five.
_SAVED_DIGITS = 7
_PAGE_ROWS = 40  # of LaTeX's plain article
_SHRUNK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
# The shading at a line's edge may round the other way on another processor. Colours run to 1.
_UNSEEN_SHADE = 2.5 / 255
_LETTERS_PER_INCH = 10


class ResultTable:
    """A frame with its index as leading columns, rounded for reading. It displays in Jupyter.

    A `note` is a warning that must stay with the numbers. The CSV has it as a last column,
    `setting`, and the other formats have it beneath the table.
    """

    def __init__(
        self, frame: pd.DataFrame | pd.Series, formats: Formats = None, note: str = ""
    ) -> None:
        self._note = _one_line(note)
        self._frame = _flattened(pd.DataFrame(frame))
        self._header = list(self._frame.columns)
        patterns = _patterns(formats, self._header)
        cells = list(self._frame.itertuples(index=False, name=None))
        self._rows = [list(map(_rounded, row, patterns)) for row in cells]
        self._numeric = [
            all(_is_number(row[i]) or _is_missing(row[i]) for row in cells)
            for i in range(len(self._header))
        ]

    def files(self) -> dict[str, bytes]:
        """The content of each file, by its suffix."""
        texts = {"csv": self._csv(), "md": self._markdown(), "tex": self._latex()}
        return {suffix: text.encode("utf-8") for suffix, text in texts.items()}

    def data(self) -> dict[str, Any]:
        """The CSV file's numbers for JSON, such that `pd.DataFrame(**data)` is the table."""
        saved = self._frame.astype(object).map(_saved)
        return json.loads(saved.to_json(orient="split", index=False, default_handler=str))

    def _csv(self) -> str:
        frame = self._frame.astype(object).map(_saved)
        if self._note:
            frame.insert(len(self._header), "setting", self._note, allow_duplicates=True)
        header = [protect(label) for label in frame.columns]
        frame = frame.map(lambda cell: protect(cell) if isinstance(cell, str) else cell)
        return frame.to_csv(index=False, header=header, lineterminator="\n")

    def _markdown(self) -> str:
        def line(cells: list[str]) -> str:
            return f"| {' | '.join(map(_markdown_text, cells))} |\n"

        rule = line(["---:" if numeric else "---" for numeric in self._numeric])
        note = f"\n{_markdown_text(self._note)}\n" if self._note else ""
        return line(self._header) + rule + "".join(map(line, self._rows)) + note

    def _latex(self) -> str:
        """The package graphicx shrinks a wide table. A long one comes in parts."""
        header, *body = (
            " & ".join(_one_line(cell).translate(_LATEX) for cell in row) + " \\\\\n"
            for row in [self._header, *self._rows]
        )
        alignment = "".join("r" if numeric else "l" for numeric in self._numeric)
        top = f"\\noindent{_SHRUNK_TO_FIT}{{\\begin{{tabular}}{{{alignment}}}\n\\hline\n{header}"
        pages = ("".join(body[i : i + _PAGE_ROWS]) for i in range(0, len(body) or 1, _PAGE_ROWS))
        parts = [f"{top}\\hline\n{page}\\hline\n\\end{{tabular}}}}\n" for page in pages]
        return "\\par ".join([*parts, f"{self._note.translate(_LATEX)}\n"] if self._note else parts)

    def _shown(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=self._header)

    def __repr__(self) -> str:
        return f"{self._shown().to_string(index=False)}\n{self._note}".removesuffix("\n")

    def _repr_html_(self) -> str:
        # The classes stop MathJax from reading dollar signs as mathematics.
        classes = "tex2jax_ignore mathjax_ignore"
        note = f'<p class="{classes}"><b>{escape(self._note)}</b></p>' if self._note else ""
        return self._shown().to_html(index=False, border=0, classes=classes) + note


def as_png(figure: Figure) -> bytes:
    """The figure, with no word of what drew it."""
    figure.savefig(file := BytesIO(), format="png", metadata={"Software": None})
    return file.getvalue()


def as_pdf(figure: Figure) -> bytes:
    """The figure, with no date."""
    unstamped = dict.fromkeys(["CreationDate", "Creator", "Producer"])
    figure.savefig(file := BytesIO(), format="pdf", metadata=unstamped)
    return file.getvalue()


def write_above(figure: Figure, note: str) -> None:
    """Put a note above the picture. Save it with a tight box, which grows to hold the note."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for legend in figure.legends:  # or it would follow the edge, onto the note
        anchor = legend.get_bbox_to_anchor().transformed(figure.transFigure.inverted())
        legend.set_bbox_to_anchor(anchor, figure.transFigure)
    text = textwrap.fill(note, round(_LETTERS_PER_INCH * figure.get_figwidth()))
    figure.text(0.5, 1, text, ha="center", va="bottom", weight="bold", parse_math=False)


def holds(file: Path, content: bytes) -> bool:
    """Whether the file has this content. Of a PNG, which machines compress differently: pixels."""
    if not file.is_file():
        return False
    if (is_same := file.read_bytes() == content) or file.suffix != ".png":
        return is_same
    try:
        new, old = imread(BytesIO(content), format="png"), imread(file)
    except (OSError, SyntaxError):  # Pillow's errors for a file that is empty or damaged
        return False
    return new.shape == old.shape and bool(abs(new - old).max() <= _UNSEEN_SHADE)


def _without_noise(number: float) -> float:
    """Without the digits in which processors differ. Two equal costs differ by about 1e-11."""
    stable = float(f"{number:.10g}") if abs(number) < 1e10 else number
    return round(stable, 9) + 0.0  # the sum turns -0.0 into 0.0


def _saved(value: Any) -> Any:
    if not isinstance(value, float | np.floating):
        return value
    digits = max(_SAVED_DIGITS, len(f"{abs(value):.0f}"))  # never coarser than a whole number
    return float(f"{_without_noise(float(value)):.{digits}g}")


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", _one_line(text)).translate(_MARKDOWN_ENTITIES)


def _flattened(frame: pd.DataFrame) -> pd.DataFrame:
    index = frame.index
    only_counts_rows = index.names == [None] and pd.api.types.is_integer_dtype(index)
    header = [] if only_counts_rows else ["" if n is None else str(n) for n in index.names]
    for label in frame.columns:
        parts = label if isinstance(label, tuple) else (label,)
        header.append(", ".join(filter(None, map(str, parts))))
    flat = frame.reset_index(drop=only_counts_rows, allow_duplicates=True)
    return flat.set_axis(header, axis="columns")


def _patterns(formats: Formats, header: list[str]) -> list[str | None]:
    if not isinstance(formats, Mapping):
        return [formats] * len(header)
    if unknown := [label for label in formats if label not in header]:
        raise ValueError(f"formats names {unknown}, but the table's columns are {header}")
    return [formats.get(label) for label in header]


def _rounded(value: Any, pattern: str | None) -> str:
    if _is_missing(value):
        return ""
    if not _is_number(value):
        return str(value)
    if isinstance(value, float):
        value = _without_noise(value)
    return (pattern or ("{:,.0f}" if abs(value) >= 1000 else "{:z.4g}")).format(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_missing(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and pd.isna(value)


def _one_line(text: str) -> str:
    return " ".join(text.split())
