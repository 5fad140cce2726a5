"""Colours, fonts and legends."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mwtlib.case import Case

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
DAMAGE, INK, GREY = "#D55E00", "#222222", "#BBBBBB"


def use_style() -> None:
    """Give all later matplotlib and seaborn figures the project's look."""
    style: dict[Any, Any] = {
        "axes.prop_cycle": cycler(color=PALETTE),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlesize": 11,
        "axes.titlelocation": "left",
        "grid.color": "#E8E8E8",
        "font.size": 10,
        "legend.frameon": False,
        "legend.fontsize": 9,
        "image.cmap": "cividis",
        "figure.figsize": (7, 4),
        "figure.dpi": 100,
        "figure.constrained_layout.use": True,
        "savefig.dpi": 150,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    }
    mpl.rcParams.update(style)


def plain(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    return ax or pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def period_axis(ax: Axes, periods: int, label: str) -> None:
    ax.set(xlim=(0.5, periods + 0.5), xlabel=label)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 4, 5]))


def microgrid_colours(case: Case) -> dict[str, str]:
    return dict(zip(case.microgrids["microgrid"], cycle(PALETTE[:-1])))


def microgrid_keys(case: Case, marker: str) -> dict[str, Artist]:
    """Legend entries for the microgrids, unless there are so many that colours repeat."""
    colours = microgrid_colours(case)
    if len(colours) >= len(PALETTE):
        return {}
    return {name: key(marker, colour) for name, colour in colours.items()}


def key(marker: str, fill: str | tuple[float, ...], edge: str = "none", size: float = 8) -> Line2D:
    return Line2D([], [], ls="", marker=marker, mfc=fill, mec=edge, ms=size)


def legend_below(
    ax: Axes, keys: Mapping[str, Artist], columns: int, drop_pt: float = 0, title: str | None = None
) -> None:
    drop = mpl.transforms.ScaledTranslation(0, -drop_pt / 72, ax.figure.dpi_scale_trans)
    look: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + drop}
    look |= {"handlelength": 1.4, "handletextpad": 0.4, "columnspacing": 1.2, "frameon": False}
    look |= {"loc": "upper center", "fontsize": 8, "title_fontsize": 8}
    ax.legend(keys.values(), map(plain, keys), ncols=columns, title=title, **look)
