"""Panels laid out as a figure of one column's width, and saved as PNG and PDF with their data as CSV."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from ...envs import InputError
from ...support.files import write_atomic
from ..results.formats import as_csv
from .panels import FONT_PT, SMALL_FONT_PT, Chart, Painter, Panel, literal

COLUMN_IN = 3.5  # one column of a two-column journal: the text is sized for it, so the figure needs no scaling

_DPI = 220
_LINE_SIGNS = 56  # of small text, across the column
_LINE_IN = 0.135  # the height of a line of small text
_PANEL_IN = {1: 2.25, 2: 1.6}  # a panel's height with its labels, alone and among others
_DOT_ROW_IN = 0.27
_MAX_STACKED = 3  # more panels stand in two columns
_MAX_PANELS = 12  # that fit on a page
_ADDED_COLUMNS = ("policy", "setting", "saw_future", "guide")  # last, so that the others keep their places
_PT_PER_IN = 72
_HANDLE_PT = 4.6 * SMALL_FONT_PT  # the room that a legend's sample of the line takes, with its gaps
_MAX_LEGEND_COLUMNS = 4
_WIDTH = text_to_path.get_text_width_height_descent


class PaperFigure(Figure):
    """A matplotlib figure whose PDF and PostScript files embed TrueType fonts, since publishers refuse Type 3."""

    def savefig(self, *arguments: Any, **options: Any) -> None:  # matplotlib's own arguments
        """As `Figure.savefig`."""
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """What a notebook shows."""
        return rendered(self, "png")


@contextlib.contextmanager
def _without_glyph_warnings() -> Iterator[None]:
    """A label may hold signs that the font lacks. They show as boxes, which says enough."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def rendered(figure: Figure, kind: str, part: Bbox | None = None) -> bytes:
    """The content of a `png` or `pdf` file, of the whole figure or of a part, in inches."""
    content = io.BytesIO()
    with _without_glyph_warnings():
        figure.savefig(content, format=kind, dpi=_DPI, bbox_inches=part)
    return content.getvalue()


def _legend_columns(labels: list[str]) -> int:
    """As many as fit across the figure. A legend fills its columns from the top, the first ones the most."""
    font = FontProperties(size=SMALL_FONT_PT)
    with _without_glyph_warnings():
        widths = [max(_WIDTH(line, font, False)[0] for line in label.split("\n")) + _HANDLE_PT for label in labels]
    for columns in range(min(len(labels), _MAX_LEGEND_COLUMNS), 1, -1):
        if sum(each.max() for each in np.array_split(widths, columns)) <= COLUMN_IN * _PT_PER_IN:
            return columns
    return 1


def _add_legend(owner: Figure | Axes, entries: dict[str, Line2D]) -> int:
    """Put the legend below a figure, or inside the user's own axes. Returns its height, in lines."""
    if not entries:
        return 0
    labels = [literal(label, _LINE_SIGNS) for label in entries]
    columns = _legend_columns(labels)
    # The labels are set afterwards, since a legend drops those that start with an underscore.
    handles, blanks = list(entries.values()), ["-"] * len(entries)
    if isinstance(owner, Axes):
        legend = owner.legend(handles, blanks, fontsize=SMALL_FONT_PT, handlelength=3)
    else:
        spacing = {"handlelength": 3, "columnspacing": 1, "handletextpad": 0.5, "labelspacing": 0.3, "borderpad": 0}
        legend = owner.legend(
            handles, blanks, loc="outside lower center", ncols=columns, frameon=False, fontsize=SMALL_FONT_PT, **spacing
        )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    return math.ceil(sum(label.count("\n") + 1 for label in labels) / columns)


def _draw_on(axes: Sequence[Axes], panels: list[Panel], painter: Painter) -> Figure:
    if len(axes) != len(panels):
        raise InputError(f"axes has {len(axes)} entries: this figure has {len(panels)} panels, and needs one for each")
    for each, panel in zip(axes, panels, strict=True):
        painter.draw(each, panel, _LINE_SIGNS)
    _add_legend(axes[0], painter.entries())
    owner = axes[0].figure.figure  # past a subfigure
    assert isinstance(owner, Figure)
    return owner


def draw(chart: Chart, axes: Sequence[Axes] | None = None) -> Figure:
    """The chart as a new figure, or its panels on the given axes."""
    title, panels, painter = chart.title, chart.panels, Painter.of(chart)
    if axes is not None:
        return _draw_on(axes, panels, painter)
    if len(panels) > _MAX_PANELS:
        title, panels = f"{title}\nthe first {_MAX_PANELS} of {len(panels)} panels", panels[:_MAX_PANELS]
    columns = 1 if len(panels) <= _MAX_STACKED else 2
    rows = math.ceil(len(panels) / columns)
    figure = PaperFigure(layout="constrained", dpi=_DPI)
    for i, panel in enumerate(panels):
        each = figure.add_subplot(rows, columns, i + 1)
        painter.draw(each, panel, (_LINE_SIGNS - 8) // columns)
        each.spines[["top", "right"]].set_visible(False)
        if i % columns and panel.y_label == panels[i - 1].y_label:
            each.set_ylabel("")
        if i + columns < len(panels) and panel.x_label == panels[i + columns].x_label:
            each.set_xlabel("")
    figure.align_ylabels()
    heading = figure.suptitle(literal(title, _LINE_SIGNS), fontsize=FONT_PT - 0.5).get_text()
    lines = _add_legend(figure, painter.entries()) + heading.count("\n") + 1
    if panels[0].style == "dots":
        row_lines = max(label.get_text().count("\n") + 1 for label in figure.axes[0].get_yticklabels())
        panel_in = 0.55 + len(figure.axes[0].get_yticks()) * max(_DOT_ROW_IN, row_lines * _LINE_IN)
    else:
        title_lines = max(len(each.get_title().splitlines()) for each in figure.axes)
        panel_in = _PANEL_IN[min(len(panels), 2)] + title_lines * _LINE_IN
    figure.set_size_inches(COLUMN_IN, rows * panel_in + lines * _LINE_IN + 0.1)
    return figure


def save_chart(folder: Path, name: str, chart: Chart) -> None:
    """Write the figure `name` as `.png`, as `.pdf` without its title since a paper has a caption, and as `.csv`.

    A row of the CSV file is a point, with the columns of `Panel.data`, its `panel`, and the labels of its axes.
    """
    with matplotlib.style.context("default"):  # whatever the user's matplotlibrc says
        figure = draw(chart)
        with _without_glyph_warnings():
            ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)  # or each file would be laid out again, which takes as long as drawing it
        write_atomic(folder / f"{name}.png", rendered(figure, "png"))
        (title,) = figure.texts
        with _without_glyph_warnings():
            below_title_in = title.get_window_extent().y0 / figure.dpi
        title.set_visible(False)
        write_atomic(folder / f"{name}.pdf", rendered(figure, "pdf", Bbox([[0, 0], [COLUMN_IN, below_title_in]])))
    data = [
        each.data.assign(panel=each.title.replace("\n", " "), x_label=each.x_label, y_label=each.y_label)
        for each in chart.panels
    ]
    table = pd.concat(data)
    write_atomic(folder / f"{name}.csv", as_csv(table[sorted(table, key=_ADDED_COLUMNS.__contains__)]))
