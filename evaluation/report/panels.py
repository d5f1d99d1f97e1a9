"""One panel of a figure: its data, and how they are drawn on a pair of axes."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from .looks import DASHES, MARKERS, Look, assign_looks

BOUND = "upper bound"
FONT_PT = 8  # a journal's caption size
SMALL_FONT_PT = 7

_OPTIONAL = {"setting": "", "saw_future": "no", "guide": "", "low": np.nan, "high": np.nan}
_NONE_SEEN = "none"  # the tick that stands for 0 on a log axis
_MAX_LINES = 8  # of a wrapped text
_BEHIND = 1.8  # the z-order of what markers cover
_BAND_ORDER = 0.4  # behind the grid too
_IN_FRONT = 3  # of the axes' own lines
_MARKER_PT = 4.0
_MARKERS_PER_LINE = 8  # on a curve of many points
_MAX_MARKED_POINTS = 25
_ROW_SIGNS = 22  # across a policy's name at the left of its row, and along a y axis
_PLAIN = (1e-2, 1e5)  # outside these, an x axis has SI prefixes
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_EDGE = 0.21  # of the power of ten below a log axis' values: where 0 is drawn, clear of other ticks' labels
_BAND = "#e4e4e4"
_MARGIN = 0.05  # of an axis' span, as matplotlib leaves it
_TEXT_LINE = 0.09  # of a small panel's height, that a line of text takes
_AXIS_SIGNS = 4  # of a panel's width, that its y axis takes
_LEARNER_PT = 1.8  # the width of a learning curve, which stands out from the level lines
_NEAR = 0.5  # of the span from the lowest learning curve to the highest line: a level further below is off the axis


@dataclass(frozen=True, eq=False)
class Panel:
    """What one pair of axes shows.

    Attributes:
        data: a row per point, with the columns `series`, `x` and `y`, and optionally:
            `low` and `high`, an interval; `policy`, whose look the series takes if not its own;
            `setting`, which tells apart several curves of one series; `saw_future`, as in the summary;
            and `guide`, a name such as `BOUND` for a line that is no measurement and is drawn thin and black,
            in a grey band if it has an interval.
        style: `curves` (with error bars), `points` (the same, not joined), `lines` (with a band), `steps`,
            `learning` (as `lines`, and a series without a band is a level to compare with),
            or `dots`: a row for each series, with `y` drawn across.
        log_axes: which of the columns "x" and "y" are on a log scale. There, a `y` of 0 is drawn at the axis' edge.
        lower_is_better: so the levels that a `learning` panel may leave off its axis are the high ones.
    """

    data: pd.DataFrame
    x_label: str
    y_label: str
    title: str = ""
    style: Literal["curves", "points", "lines", "learning", "steps", "dots"] = "curves"
    log_axes: str = ""
    lower_is_better: bool = False

    def filled(self) -> pd.DataFrame:
        """The data with every optional column."""
        data = self.data.reset_index(drop=True)
        defaults = {**_OPTIONAL, "policy": data["series"]}
        return data.assign(
            **{name: data[name].fillna(each) if name in data else each for name, each in defaults.items()}
        )


class Chart(NamedTuple):
    """A figure's content.

    Attributes:
        policies: all that the run has, so that leaving one out changes no other's look.
        names: what to call some of them, by label.
    """

    title: str
    panels: list[Panel]
    policies: Sequence[str] = ()
    names: Mapping[str, str] = {}


class _Unseen(NamedTuple):
    """Points of a line whose value is 0, with their places along the other axis and their upper limits."""

    line: Line2D
    places: np.ndarray
    limits: np.ndarray


def literal(text: object, width: int) -> str:
    """Text wrapped to lines of `width` signs. Matplotlib would read what stands between dollar signs as a formula."""
    lines = ("".join(sign if sign.isprintable() else " " for sign in line) for line in str(text).split("\n"))
    wrap = textwrap.TextWrapper(width, max_lines=_MAX_LINES, placeholder=" ...", break_on_hyphens=False)
    return "\n".join(map(wrap.fill, lines)).replace("$", r"\$")


def _evenly(label: str, width: int) -> str:
    """As `literal`, in lines of about one length, so that no unit stands alone."""
    lines = literal(label, width).count("\n")
    longest_word = max(map(len, label.split()), default=1)
    narrower = (literal(label, each) for each in range(min(longest_word, width), width + 1))
    return next(text for text in narrower if text.count("\n") <= lines)


def _future_words(saw_future: str) -> str:
    """Nothing for a causal policy, or for a plan that was made on the forecast."""
    seen = set(saw_future.split("/")) - {"no", "forecast"}
    if not seen:
        return ""
    return " (sees the future)" if "yes" in seen else f" (sees {max(seen)})"


@dataclass
class Painter:
    """Draws the panels of one figure alike, and gathers their legend."""

    looks: dict[str, Look]
    names: Mapping[str, str]
    settings: list[str]
    all_see: bool  # whether every curve sees the future, which the legend then says once
    legend: dict[str, Line2D] = field(default_factory=dict)

    @classmethod
    def of(cls, chart: Chart) -> "Painter":
        """For all of a figure's panels."""
        data = pd.concat(panel.filled() for panel in chart.panels)
        measured = data[data["guide"] == ""]
        names = {label: chart.names.get(label, label) for label in [*chart.policies, *measured["policy"].unique()]}
        looks = assign_looks(names.values())
        shown, settings = measured["policy"].unique(), list(measured["setting"].unique())
        settings += [each for each in data["setting"].unique() if each and each not in settings]  # a guide's own
        all_see = (measured["saw_future"] == "yes").all() and max(len(shown), len(settings)) > 1
        has_legend = chart.panels[0].style != "dots"
        return cls({label: looks[names[label]] for label in shown}, names, settings, all_see and has_legend)

    def entries(self) -> dict[str, Line2D]:
        """The legend: the curves, and then what explains them."""
        entries = dict(sorted(self.legend.items(), key=lambda entry: entry[1].get_color() == "black"))
        hollow = Line2D([], [], linestyle="none", marker="o", color="black", mfc="white", ms=_MARKER_PT, mew=0.8)
        return entries | ({"hollow: sees the future": hollow} if self.all_see else {})

    def _look(self, policy: str, setting: str) -> Look:
        """A policy's curves share its colour. With several settings, markers tell those, and dashes the policy."""
        if len(self.settings) == 1:
            return self.looks[policy]
        colour, marker, _ = self.looks[policy]
        dashes = list(self.looks).index(policy) if len(self.looks) > 1 else self.settings.index(setting)
        return Look(colour, self._marker(setting) or marker, DASHES[dashes % len(DASHES)])

    def _marker(self, setting: str) -> str:
        return MARKERS[self.settings.index(setting) % len(MARKERS)] if setting else ""

    def _name(self, row: pd.Series) -> str:
        """A series' name starts with its policy's label."""
        return row["series"].replace(row["policy"], self.names[row["policy"]], 1)

    def _marked_line(self, axes: Axes, first: pd.Series, x: np.ndarray, y: np.ndarray) -> Line2D:
        """A series' line, labelled. The markers are hollow if it sees the future."""
        look, future = self._look(first["policy"], first["setting"]), _future_words(first["saw_future"])
        label = ", ".join(filter(None, [self._name(first) + future * (not self.all_see), first["setting"]]))
        (line,) = axes.plot(x, y, color=look.colour, linestyle=look.dashes, linewidth=1.0, marker=look.marker)
        line.set(markerfacecolor="white" if future else look.colour, markeredgewidth=0.8, label=label)
        line.set(markersize=_MARKER_PT * (1.5 if look.marker == "*" else 1), zorder=2 if future else 2.1)
        return line

    def _draw_dots(self, axes: Axes, panel: Panel) -> None:
        """A guide with an interval gets a row, since a line across the rows would cut through their intervals."""
        labels: list[str] = []
        unseen = []
        for _, each in panel.filled().iterrows():
            row = len(labels)
            if each["guide"] and pd.isna(each["low"]):
                line = axes.axvline(each["y"], color="black", linewidth=0.7, label=each["guide"], zorder=_BEHIND)
                self.legend[each["guide"]] = line
                continue
            is_unseen = "y" in panel.log_axes and each["y"] == 0
            if each["guide"]:
                (line,) = axes.plot(each["y"], row, color="black", marker="|", label=each["guide"])
                labels.append(each["guide"])
            else:
                line = self._marked_line(axes, each, np.array([np.nan if is_unseen else each["y"]]), np.array([row]))
                labels.append(f"{self._name(each)}\n{_future_words(each['saw_future']).strip()}".strip())
            if is_unseen:
                unseen.append(_Unseen(line, np.array([row]), np.array([each["high"]])))
            else:
                low = _drawn_low(panel, each["low"], each["y"])
                axes.hlines(row, low, each["high"], color=line.get_color(), linewidth=1, zorder=_BEHIND)
        axes.set_yticks(range(len(labels)), [literal(label, _ROW_SIGNS) for label in labels])
        axes.set_ylim(len(labels) - 0.5, -0.5)
        axes.set_xlabel(literal(panel.y_label, 2 * _ROW_SIGNS), fontsize=FONT_PT)
        if "y" in panel.log_axes:
            _make_logarithmic(axes, "x", unseen)

    def _draw_guide(self, axes: Axes, own: pd.DataFrame) -> Line2D:
        """Returns the legend's sample of it."""
        guide, setting = own.iloc[0][["guide", "setting"]]
        label, marker = ", ".join(filter(None, [guide, setting])), self._marker(setting) or "_" * (len(own) == 1)
        (line,) = axes.plot(own["x"], own["y"], color="black", linewidth=0.7, label=label, zorder=_BEHIND)
        line.set(marker=marker, markersize=_MARKER_PT / 2 if setting else 2 * _MARKER_PT)
        if own["low"].notna().any():  # the edge shows the interval of a lone point too
            axes.fill_between(own["x"], own["low"], own["high"], color=_BAND, linewidth=1.5, zorder=_BAND_ORDER)
            sample = Line2D([], [])
            sample.update_from(line)
            sample.set_path_effects([withStroke(linewidth=SMALL_FONT_PT, foreground=_BAND, capstyle="butt")])
            return sample
        return line

    def _draw_curve(self, axes: Axes, panel: Panel, own: pd.DataFrame, unseen: list[_Unseen]) -> Line2D:
        """Adds to `unseen` the points that a log axis has no place for."""
        x, y, low, high = (own[name].to_numpy(float) for name in ("x", "y", "low", "high"))
        is_unseen = (y == 0) & ("y" in panel.log_axes)
        first, y = own.iloc[0], np.where(is_unseen, np.nan, y)
        line = self._marked_line(axes, first, x, y)
        if is_unseen.any():
            unseen.append(_Unseen(line, x[is_unseen], high[is_unseen]))
        if panel.style == "points":
            line.set_linestyle("none")
        elif len(x) > _MAX_MARKED_POINTS:  # staggered, so that curves that coincide both show
            gap = len(x) // _MARKERS_PER_LINE
            line.set_markevery((gap * list(self.looks).index(first["policy"]) // len(self.looks), gap))
        if panel.style == "learning" and np.isfinite(low).any():
            line.set(linewidth=_LEARNER_PT, zorder=_IN_FRONT)
        if panel.style in ("lines", "learning"):
            axes.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        elif (known := np.isfinite(y + low + high)).any():
            bars = x[known], _drawn_low(panel, low, y)[known], high[known]
            axes.vlines(*bars, color=line.get_color(), linewidth=0.7, zorder=_BEHIND)
        return line

    def _leave_out_poor_levels(self, axes: Axes, data: pd.DataFrame, width: int, lower_is_better: bool) -> set[str]:
        """Fit the y axis to the learning curves and what is near or better. Returns the series left out."""
        sign = -1 if lower_is_better else 1
        merit = sign * data[["y", "low", "high"]]  # the higher, the better
        worst, best = merit[["low", "high"]].min(axis=None), merit.max(axis=None)
        is_far = merit["y"] < worst - _NEAR * (best - worst)
        if worst == best or not is_far.any():
            return set()
        far = data[is_far].drop_duplicates("series").sort_values("y", ascending=lower_is_better)
        listed = ", ".join(f"{self._name(level)} {level['y']:#.3g}".removesuffix(".") for _, level in far.iterrows())
        side, height, edge = ("above", 0.99, "top") if lower_is_better else ("below", 0.01, "bottom")
        text = literal(f"{side} the axis: {listed}", width - _AXIS_SIGNS)
        axes.text(0.01, height, text, transform=axes.transAxes, fontsize=SMALL_FONT_PT, va=edge)
        worst = min(worst, merit.loc[~is_far, "y"].min())
        text_share = min(_TEXT_LINE * len(text.splitlines()), 0.6)
        span = (best - worst) / (1 - text_share - 2 * _MARGIN)
        axes.set_ylim(*sorted([sign * (worst - (text_share + _MARGIN) * span), sign * (best + _MARGIN * span)]))
        return set(far["series"])

    def _draw_curves(self, axes: Axes, panel: Panel, width: int) -> None:
        data = panel.filled()
        if not pd.api.types.is_numeric_dtype(data["x"]):
            codes, names = pd.factorize(data["x"])
            data = data.assign(x=codes)
            axes.set_xticks(range(len(names)), [literal(name, max(width // len(names), 6)) for name in names])
            axes.set_xlim(-0.3, len(names) - 0.7)
        else:
            whole = bool((data["x"] % 1 == 0).all())
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=whole, steps=[1, 2, 5, 10]))
            if not _PLAIN[0] <= data["x"].abs().max() < _PLAIN[1]:
                axes.xaxis.set_major_formatter(EngFormatter())
        off_axis: set[str] = set()
        if panel.style == "learning":
            off_axis = self._leave_out_poor_levels(axes, data, width, panel.lower_is_better)
        unseen: list[_Unseen] = []
        for (guide, series, _), unsorted in data.groupby(["guide", "series", "setting"], sort=False):
            own = unsorted.sort_values("x", kind="stable")
            line = self._draw_guide(axes, own) if guide else self._draw_curve(axes, panel, own, unseen)
            line.set_drawstyle("steps-post" if panel.style == "steps" else "default")
            if series in off_axis:
                line.set_visible(False)
            else:
                self.legend[str(line.get_label())] = line
        for along in panel.log_axes:
            _make_logarithmic(axes, along, unseen if along == "y" else [])
        font_pt = FONT_PT if width > 2 * _ROW_SIGNS else SMALL_FONT_PT
        axes.set_xlabel(_evenly(panel.x_label, width), fontsize=font_pt)
        axes.set_ylabel(_evenly(panel.y_label, _ROW_SIGNS), fontsize=font_pt)

    def draw(self, axes: Axes, panel: Panel, width: int) -> None:
        """Draw a panel on axes that are `width` signs of text wide."""
        axes.grid(True, color="#dddddd", linewidth=0.5)
        axes.set_axisbelow(True)
        axes.tick_params(which="both", labelsize=SMALL_FONT_PT, width=0.6)
        axes.ticklabel_format(useOffset=False, scilimits=(-3, 5))
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_offset_text().set_fontsize(SMALL_FONT_PT)
        axes.set_title(literal(panel.title, width), fontsize=SMALL_FONT_PT)
        if panel.style == "dots":
            self._draw_dots(axes, panel)
        else:
            self._draw_curves(axes, panel, width)


def _drawn_low(panel: Panel, low: np.ndarray, y: np.ndarray) -> np.ndarray:
    """On a log axis, a lower limit of 0 or near it would squeeze the curves, so a bar ends two decades below."""
    return np.maximum(low, y / 100) if "y" in panel.log_axes else low


def _power_of_ten(value: float, _: float) -> str:
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)


def _draw_unseen(axes: Axes, along: str, unseen: list[_Unseen], edge: float) -> None:
    """Let the log axis start at `edge`, which stands for 0. The markers lie there, with bars up to their limits."""
    for line, places, limits in unseen:
        points = np.full(len(places), edge), places
        (marks,) = axes.plot(*(points if along == "x" else points[::-1]))
        marks.update_from(line)
        marks.set(linestyle="none", label="_none seen", clip_on=False, zorder=line.get_zorder() + _IN_FRONT)
        bars = axes.hlines if along == "x" else axes.vlines
        bars(places, edge, limits, color=line.get_color(), linewidth=0.7, zorder=_BEHIND)
    axes.set(**{f"{along}lim": (edge, None)})
    second = axes.secondary_xaxis("bottom") if along == "x" else axes.secondary_yaxis("left")
    second.set_ticks([edge], [_NONE_SEEN], fontsize=SMALL_FONT_PT)
    second.minorticks_off()


def _make_logarithmic(axes: Axes, along: str, unseen: list[_Unseen]) -> None:
    """With ticks at powers of ten, or over less than two decades also at 2 and 5 times them. Empty axes stay linear."""
    axis = axes.xaxis if along == "x" else axes.yaxis
    low, high = axis.get_data_interval()
    for each in unseen:
        low, high = min(low, each.limits.min()), max(high, each.limits.max())
    if not 0 < low <= high:
        return
    axes.set(**{f"{along}scale": "log"})
    if unseen:
        low = _EDGE * 10 ** math.floor(math.log10(low))
        _draw_unseen(axes, along, unseen, low)
    axis.set_minor_formatter(NullFormatter())
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 3 * low else range(1, 10)))
        axis.set_major_formatter("{x:g}")
    elif "DejaVu" in findfont(FontProperties()):  # which has the raised digits; setting them as a formula is slow
        axis.set_major_formatter(_power_of_ten)
