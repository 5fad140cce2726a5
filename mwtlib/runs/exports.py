"""A table or a figure as the bytes of each file format. The same input gives the same bytes."""

import re
import textwrap
from collections.abc import Mapping
from html import escape
from io import BytesIO
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.image import imread

from mwtlib.io.cells import protect
from mwtlib.runs.digits import significant, without_noise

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
# The space between two columns, in characters: LaTeX's own, and the least that we set.
_NORMAL_GAP, _TIGHT_GAP = 2.4, 1.2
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
        latex = self._latex(list(range(len(self._header))))
        if self._note:
            latex += f"\\par {self._note.translate(_LATEX)}\n"
        texts = {"csv": self._csv(), "md": self._markdown(), "tex": latex}
        return {suffix: text.encode("utf-8") for suffix, text in texts.items()}

    def _csv(self) -> str:
        frame = self._frame.astype(object)
        if self._note:
            frame.insert(len(self._header), "setting", self._note, allow_duplicates=True)
        header = [protect(label) for label in frame.columns]
        return frame.map(_csv_cell).to_csv(index=False, header=header, lineterminator="\n")

    def _markdown(self) -> str:
        def line(cells: list[str]) -> str:
            return f"| {' | '.join(map(_markdown_text, cells))} |\n"

        rule = line(["---:" if numeric else "---" for numeric in self._numeric])
        note = f"\n{_markdown_text(self._note)}\n" if self._note else ""
        return line(self._header) + rule + "".join(map(line, self._rows)) + note

    def _latex(self, kept: list[int]) -> str:
        """Needs no package. A wide table is set small and wrapped. A huge one comes in parts."""
        rows = [[_one_line(row[i]) for i in kept] for row in [self._header, *self._rows]]
        columns = list(zip(*rows, strict=True))
        widths = np.array([max(1, *map(len, column)) for column in columns])
        least = np.array([max(map(_longest_word, column)) + 2 for column in columns])
        wide = sum(widths + _NORMAL_GAP) > _NORMAL_WIDTH
        while sum(widths + _TIGHT_GAP) > _SMALL_WIDTH and any(widths > least):
            widths[(widths - least).argmax()] -= 1
        if sum(widths + _TIGHT_GAP) > _SMALL_WIDTH and (half := (len(kept) + 1) // 2) > 1:
            return self._latex(kept[:half]) + "\\par\n" + self._latex(kept[:1] + kept[half:])
        header, *body = (" & ".join(map(_latex_cell, row, widths)) + " \\\\\n" for row in rows)
        heights = [max([1, *map(len, map(textwrap.wrap, row, widths))]) for row in rows[1:]]
        parts = pd.Series(body, dtype=object).groupby(np.cumsum(heights) // _PAGE_LINES).sum()
        alignment = "".join("r" if self._numeric[i] else "l" for i in kept)
        top = f"\\begin{{tabular}}{{{alignment}}}\n\\hline\n{header}\\hline\n"
        text = "\\par\n".join(
            f"{top}{part}\\hline\n\\end{{tabular}}\n" for part in [*parts] or [""]
        )
        gap = 5 if sum(widths + _NORMAL_GAP) <= _SMALL_WIDTH else 2.5
        return f"{{\\footnotesize\\parindent=0pt\\tabcolsep={gap}pt\n{text}}}\n" if wide else text

    def _shown(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=self._header)

    def __repr__(self) -> str:
        return f"{self._shown().to_string(index=False)}\n{self._note}".removesuffix("\n")

    def _repr_html_(self) -> str:
        # The classes stop MathJax from reading dollar signs as mathematics.
        classes = "tex2jax_ignore mathjax_ignore"
        note = f'<p class="{classes}"><b>{escape(self._note)}</b></p>' if self._note else ""
        return self._shown().to_html(index=False, border=0, classes=classes) + note


def figure_files(figure: Figure, saved_png: bytes = b"", note: str = "") -> dict[str, bytes]:
    """The content of each file, by its suffix. A `note` stands above the picture.

    A saved PNG that looks the same is kept as it is, and then the slow PDF is left out.
    """
    if note:
        _write_above(figure, note)
        with rc_context({"savefig.bbox": "tight"}):  # the files grow to hold it
            return figure_files(figure, saved_png)
    png, pdf, engine = BytesIO(), BytesIO(), figure.get_layout_engine()
    figure.savefig(png, format="png", metadata={"Software": None})
    if _look_the_same(png.getvalue(), saved_png):
        return {"png": saved_png}
    with rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)  # laying out again would take as long as drawing
    figure.savefig(
        pdf, format="pdf", metadata=dict.fromkeys(["CreationDate", "Creator", "Producer"])
    )
    figure.set_layout_engine(engine or "none")
    return {"pdf": pdf.getvalue(), "png": png.getvalue()}  # so a new PNG never has an old PDF


def _write_above(figure: Figure, note: str) -> None:
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for legend in figure.legends:  # or it would follow the edge, onto the note
        anchor = legend.get_bbox_to_anchor().transformed(figure.transFigure.inverted())
        legend.set_bbox_to_anchor(anchor, figure.transFigure)
    text = textwrap.fill(note, round(_LETTERS_PER_INCH * figure.get_figwidth()))
    figure.text(0.5, 1, text, ha="center", va="bottom", weight="bold", parse_math=False)


def _look_the_same(png: bytes, saved_png: bytes) -> bool:
    """Pixels are compared, since another machine may compress the same picture in another way."""
    if png == saved_png:
        return True
    try:
        new, old = (imread(BytesIO(content), format="png") for content in (png, saved_png))
    except (OSError, SyntaxError):  # Pillow's errors for a file that is empty or damaged
        return False
    return new.shape == old.shape and bool(abs(new - old).max() <= _UNSEEN_SHADE)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return protect(value)
    return significant(float(value)) if isinstance(value, float | np.floating) else value


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", _one_line(text)).translate(_MARKDOWN_ENTITIES)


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
    if isinstance(value, float):
        value = without_noise(value)
    return (pattern or ("{:,.0f}" if abs(value) >= 1000 else "{:z.4g}")).format(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_missing(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and pd.isna(value)


def _one_line(text: str) -> str:
    return " ".join(text.split())
