"""What all figures share. They are made without pyplot, so they need no screen."""

import io
import textwrap
from collections.abc import Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure as Figure

from qpcm_chem.base.arrays import Reals

# Okabe and Ito's colours, which colour-blind readers can tell apart.
ORANGE, BLUE, GREEN, PURPLE, GREY = "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#555555"
DPI = 150

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        return png(self)


def new_figure(width: float, height: float) -> Figure:
    return _Figure(figsize=(width, height), dpi=DPI)


def stacked_panels(
    width: float, height: float, heights: Sequence[float] = (1,), **options: Any
) -> tuple[Figure, list[Any]]:
    """Return a figure that makes room for its labels, and its panels from the top down."""
    figure = new_figure(width, height)
    figure.set_layout_engine("constrained")
    panels = figure.subplots(len(heights), squeeze=False, height_ratios=heights, **options)
    return figure, list(map(tidy, panels[:, 0]))


def legend_above(axes: Any, side: str = "left", **options: Any) -> None:
    """Put a few short entries in a row over a panel, where they cover no curve."""
    axes.legend(
        frameon=False, fontsize=9, ncols=4, loc=f"lower {side}", borderaxespad=0.1, columnspacing=1,
        bbox_to_anchor=(side == "right", 1), handlelength=1.4, handletextpad=0.5, **options,
    )  # fmt: skip


def legend_beside(figure: Figure, lines: Sequence[Any], labels: Sequence[str], title: str) -> None:
    """Put the legend of a scan's curves to the right. Its labels are a user's own text."""
    figure.legend(
        lines, list(map(literal, labels)), title=wrapped(title, 22), loc="outside right upper",
        frameon=False, fontsize=9, title_fontsize=9, alignment="left",
    )  # fmt: skip


def lettered(panels: Sequence[Any]) -> None:
    """Mark several panels with a, b, c, as a paper does."""
    for axes, letter in zip(panels if len(panels) > 1 else (), ascii_lowercase, strict=False):
        # A given height spares matplotlib a search for one, and plain text its mathtext parser.
        axes.set_title(f"({letter}) {axes.get_title('left')}", loc="left", fontsize=10, y=1)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def write_figure(figure: Figure, path: Path, dpi: int = DPI) -> None:
    """Save a PNG, or else a PDF or an SVG file whose text can be edited."""
    if path.suffix == ".png" and dpi == DPI:
        path.write_bytes(png(figure))
        return
    with rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        figure.savefig(path, dpi=dpi)


def wrapped(text: str, width: int) -> str:
    """Return a label in lines of this width. It may hold a user's text."""
    return "\n".join(map(literal, textwrap.wrap(text, min(width, 40))))


def literal(text: object) -> str:
    """Return a user's text as short, printable and safe from matplotlib's mathtext."""
    text = "".join(c if c.isprintable() else " " for c in str(text))
    return (text if len(text) <= 40 else text[:39] + "…").replace("$", r"\$")


def tidy(axes: Any) -> Any:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.margins(x=0)
    axes.locator_params(axis="y", nbins=4)
    return axes


def scaled_unit(values: Reals, unit: str) -> tuple[float, str]:
    """Return the power of ten to divide these values by, and the unit with that power in it."""
    power = int(np.floor(np.log10(np.abs(values).max() or 1)))
    if 0 <= power < 3:
        return 1.0, unit
    return 10.0**power, f"10{str(power).translate(_SUPERSCRIPT)} {unit}"


def power_text(number: float) -> str:
    """Return a number such as 10⁶ or 2×10⁻⁴."""
    mantissa, power = f"{number:.11e}".split("e")
    if int(power) == 0:
        return f"{number:.12g}".replace("-", "−")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):.12g}×".replace("-", "−")
    return f"{factor}10{str(int(power)).translate(_SUPERSCRIPT)}"
