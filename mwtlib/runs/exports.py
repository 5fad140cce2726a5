"""A table or a figure as the bytes of each file format. The same input gives the same bytes."""

import re
import textwrap
from collections.abc import Mapping
from io import BytesIO
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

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
# What fits the text block of LaTeX's plain article: characters in a line, and lines on a page.
_NORMAL_WIDTH, _SMALL_WIDTH, _PAGE_LINES = 63, 80, 40


class Table:
    """A frame with its index as leading columns, rounded for reading. It displays in Jupyter."""

    def __init__(self, frame: pd.DataFrame | pd.Series, formats: Formats = None) -> None:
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
        latex = self._latex(list(range(len(self._header))))
        texts = {"csv": self._csv(), "md": self._markdown(), "tex": latex}
        return {suffix: text.encode("utf-8") for suffix, text in texts.items()}

    def _csv(self) -> str:
        guarded = self._frame.astype(object).map(lambda v: protect(v) if isinstance(v, str) else v)
        header = [protect(label) for label in self._header]
        return guarded.to_csv(index=False, header=header, lineterminator="\n")

    def _markdown(self) -> str:
        def line(cells: list[str]) -> str:
            escaped = (_MARKDOWN_SPECIAL.sub(r"\\\g<0>", _one_line(cell)) for cell in cells)
            return f"| {' | '.join(escaped).translate(_MARKDOWN_ENTITIES)} |\n"

        rule = line(["---:" if numeric else "---" for numeric in self._numeric])
        return line(self._header) + rule + "".join(map(line, self._rows))

    def _latex(self, kept: list[int]) -> str:
        """Needs no package. A wide table is set small and wrapped. A huge one comes in parts."""
        rows = [[_one_line(row[i]) for i in kept] for row in [self._header, *self._rows]]
        columns = list(zip(*rows, strict=True))
        widths = np.array([max(1, *map(len, column)) for column in columns])
        least = np.array([max(map(_longest_word, column)) + 2 for column in columns])
        wide = sum(widths + 2.4) > _NORMAL_WIDTH
        while sum(widths + 1.2) > _SMALL_WIDTH and any(widths > least):
            widths[(widths - least).argmax()] -= 1
        if sum(widths + 1.2) > _SMALL_WIDTH and (half := (len(kept) + 1) // 2) > 1:
            return self._latex(kept[:half]) + "\\par\n" + self._latex(kept[:1] + kept[half:])
        header, *body = (" & ".join(map(_latex_cell, row, widths)) + " \\\\\n" for row in rows)
        heights = [max([1, *map(len, map(textwrap.wrap, row, widths))]) for row in rows[1:]]
        parts = pd.Series(body, dtype=object).groupby(np.cumsum(heights) // _PAGE_LINES).sum()
        alignment = "".join("r" if self._numeric[i] else "l" for i in kept)
        top = f"\\begin{{tabular}}{{{alignment}}}\n\\hline\n{header}\\hline\n"
        text = "\\par\n".join(
            f"{top}{part}\\hline\n\\end{{tabular}}\n" for part in [*parts] or [""]
        )
        gap = 5 if sum(widths + 2.4) <= _SMALL_WIDTH else 2.5
        return f"{{\\footnotesize\\parindent=0pt\\tabcolsep={gap}pt\n{text}}}\n" if wide else text

    def _shown(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=self._header)

    def __repr__(self) -> str:
        return self._shown().to_string(index=False)

    def _repr_html_(self) -> str:
        # The classes stop MathJax from reading dollar signs as mathematics.
        return self._shown().to_html(index=False, border=0, classes="tex2jax_ignore mathjax_ignore")


def figure_files(figure: Figure, saved_png: bytes = b"") -> dict[str, bytes]:
    """The content of each file, by its suffix. The slow PDF is left out if no pixel has changed."""
    png, pdf, engine = BytesIO(), BytesIO(), figure.get_layout_engine()
    figure.savefig(png, format="png", metadata={"Software": None})
    if png.getvalue() == saved_png:
        return {"png": saved_png}
    with rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)  # laying out again would take as long as drawing
    figure.savefig(
        pdf, format="pdf", metadata=dict.fromkeys(["CreationDate", "Creator", "Producer"])
    )
    figure.set_layout_engine(engine or "none")
    return {"pdf": pdf.getvalue(), "png": png.getvalue()}  # so a new PNG never has an old PDF


def _latex_cell(text: str, width: int) -> str:
    escaped = text.translate(_LATEX)
    wrapped = f"\\parbox[t]{{{width / 2:g}em}}{{\\raggedright {escaped}\\strut}}"
    return wrapped if len(text) > width else escaped


def _longest_word(text: str) -> int:
    return max(map(len, re.split(r" |(?<=\w-)", text)))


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
    return (pattern or ("{:,.0f}" if abs(value) >= 1000 else "{:z.4g}")).format(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_missing(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and pd.isna(value)


def _one_line(text: str) -> str:
    return " ".join(text.split())
