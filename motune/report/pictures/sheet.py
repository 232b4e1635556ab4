"""A figure of equal panels with a title, a legend and footnotes. It needs no pyplot and changes no settings."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Sequence
from functools import cache
from itertools import zip_longest
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from motune.report.look import FAINT, GREY, INK, RED, shade

Style = dict[str, Any]
SET_POINT: Style = {"color": INK, "linestyle": (0, (4, 2)), "linewidth": 1.0}
BOUND: Style = {"color": RED, "linestyle": (0, (1, 1.5)), "linewidth": 1.3}

_DPI = 170
_LEFT, _RIGHT, _ABOVE, _BELOW, _LINE = 0.85, 0.2, 0.3, 0.52, 0.19  # inches around a panel, and of a line of text
_LETTERS = 14  # in an inch of small text
_FONTS = ("DejaVu Sans", "Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")


class Picture(Figure):
    """Shows itself in a notebook, whether or not pyplot was ever imported."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def png(figure: Figure, dpi: int = _DPI) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=dpi, facecolor="white", pil_kwargs={"compress_level": 3})
    return content.getvalue()


class Sheet:
    """Laid out in inches, which is several times quicker than a layout engine."""

    def __init__(self, title: str, count: int, *, columns: int = 3, size: tuple[float, float] = (2.7, 1.6)) -> None:
        self.columns = min(columns, max(count, 1))
        if self.columns > 2 and count == self.columns + 1:
            self.columns -= 1  # rather than one panel alone in its row
        self.rows = math.ceil(count / self.columns)
        self.width = max(self.columns * (_LEFT + size[0] + _RIGHT), 6.4)
        self.size = (self.width / self.columns - _LEFT - _RIGHT, size[1])
        self.title, self.figure = title, Picture(facecolor="white")
        self.figure.set_layout_engine("none")
        self.panels = [_styled(self.figure.add_axes((0, i, 1, 1))) for i in range(count)]
        self.notes: list[str] = []
        self.scale: str | None = None  # the label of a colour bar
        self._legend: dict[str, Style] = {}

    def label(self, axes: Axes, x: str, y: str, title: str = "") -> None:
        across, up = (int(_LETTERS * (each + 0.3)) for each in self.size)
        axes.set_xlabel(_wrapped(x, across, 2), fontsize=9, color=INK, labelpad=3)
        axes.set_ylabel(_wrapped(y, up, 2), fontsize=9, color=INK, labelpad=3)
        axes.set_title(_wrapped(title, across, 1), fontsize=9.5, color=INK, y=1, pad=5)

    def draw(self, axes: Axes, x: Any, y: Any, style: Style, legend: str = "") -> None:
        axes.plot(x, y, **style)
        if legend and len(x):
            self.explain(legend, style)

    def level(self, axes: Axes, value: float | None, style: Style, legend: str) -> None:
        """A horizontal line, if the axis reaches it."""
        if value is not None and min(axes.get_ylim()) <= value <= max(axes.get_ylim()):
            axes.axhline(value, **style, zorder=3)
            self.explain(legend, style)

    def explain(self, legend: str, style: Style) -> None:
        self._legend.setdefault(legend, style)

    def finished(self) -> Figure:
        figure, width, letters = self.figure, self.width, int(_LETTERS * (self.width - 0.4))
        title = _wrapped(self.title, int(0.75 * letters), 3)
        notes = [line for note in self.notes for line in _wrapped(note, letters, 3).splitlines()]
        labels = [f" {_wrapped(each, 60, 1)}" for each in self._legend]  # a leading underscore would hide one
        across = max(letters // (max(map(len, labels), default=0) + 8), 1)
        below_legend = 0.1 + 0.16 * len(notes)
        below_scale = below_legend + (0.1 + _LINE * math.ceil(len(labels) / across) if labels else 0)
        below_panels = below_scale + (0.6 if self.scale else 0.05)
        row = _ABOVE + self.size[1] + _BELOW
        height = below_panels + self.rows * row + 0.15 + 0.21 * len(title.splitlines())
        figure.set_size_inches(width, height)
        for i, axes in enumerate(self.panels):
            left = i % self.columns * width / self.columns + _LEFT
            bottom = below_panels + (self.rows - 1 - i // self.columns) * row + _BELOW
            axes.set_position((left / width, bottom / height, self.size[0] / width, self.size[1] / height))
        figure.suptitle(title, y=1 - 0.12 / height, fontsize=11.5, color=INK)
        figure.text(0.2 / width, 0.1 / height, "\n".join(notes), fontsize=8, color=GREY, va="bottom", linespacing=1.35)
        if labels:
            handles = [Line2D([], [], **each) for each in self._legend.values()]
            anchor = (0.5, below_legend / height)
            options: Style = {"frameon": False, "fontsize": 8.5, "labelcolor": INK, "handletextpad": 0.2}
            figure.legend(handles, labels, loc="lower center", bbox_to_anchor=anchor, ncols=across, **options)
        if self.scale:
            axes = figure.add_axes((0.25, (below_scale + 0.42) / height, 0.5, 0.1 / height))
            shades = ScalarMappable(Normalize(0, 100), ListedColormap([shade(i / 127) for i in range(128)]))
            figure.colorbar(shades, axes, orientation="horizontal").outline.set_linewidth(0)
            axes.set_xlabel(_wrapped(self.scale, letters, 1), fontsize=9, color=INK, labelpad=2)
            axes.tick_params(labelsize=8, colors=GREY, labelcolor=INK)
        for text in figure.findobj(Text):
            _keep_as_text(text)
        return figure


def short_weights(weights: Sequence[float], names: Sequence[str] = ()) -> str:
    """Enough digits to type them in. With the objectives' names, if given."""
    return ", ".join(f"{name} {each:.3g}".strip() for name, each in zip_longest(names, weights, fillvalue=""))


def _styled(axes: Axes) -> Axes:
    axes.set_facecolor("white")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=8, colors=GREY, labelcolor=INK, length=3)
    axes.grid(color=FAINT, linewidth=0.7)
    axes.set_axisbelow(True)
    axes.ticklabel_format(useOffset=False, scilimits=(-3, 6))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axis.get_offset_text().set_fontsize(8)
    axes.yaxis.get_offset_text().set_horizontalalignment("right")  # events are numbered above the panel
    return axes


def _wrapped(text: str, width: int, lines: int) -> str:
    return textwrap.fill(text, width, max_lines=lines, placeholder="…") if len(text.split()) > 1 else text[:width]


def _keep_as_text(text: Text) -> None:
    """A dollar sign starts no formula. A letter that no font has is written as its code, so names stay distinct."""
    content = text.get_text()
    if not content:
        return
    text.set_parse_math(False)
    text.set_usetex(False)
    if not (content.isascii() and content.replace("\n", "").isprintable()):
        families, known = _fonts()
        text.set_fontfamily(families)
        text.set_text("".join(c if c == "\n" or ord(c) in known else f"<U+{ord(c):04X}>" for c in content))


@cache
def _fonts() -> tuple[list[str], set[int]]:
    installed = {each.name for each in font_manager.fontManager.ttflist}
    families = [name for name in _FONTS if name in installed]
    fonts = (
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[name]))) for name in families
    )
    return families, {code for font in fonts for code in font.get_charmap()}
