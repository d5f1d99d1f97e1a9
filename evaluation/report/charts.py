"""What each figure of an evaluation shows: from the results to a title and panels, before anything is drawn."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from ...envs import InputError
from ...support.errors import check_choice
from ..loading import Results
from ..relay.grid import RelayGrid
from ..results.grid import column_of
from ..results.units import ShownUnit
from ..results.words import Quantity, settings_text, value_text
from ..statistics.summary import members_by_label, saw_future_at
from .learning import learning_panels
from .panels import Chart, Panel

SHARES = {"bound": "of_bound", "reference": "of_reference", "best": "of_best"}  # in the order of preference

_MAX_CURVES = 8  # in one panel; beyond it, a second axis of the sweep makes panels
_MAX_STEPS = 500  # of a distribution's curve
_LOG_SPAN = 50  # an x axis whose values span this factor, in steps that grow, is logarithmic


def _with_limits(frame: pd.DataFrame, y: str, scale: float = 1.0) -> dict[str, pd.Series]:
    return {name: frame[y + end] * scale for name, end in (("y", ""), ("low", "_low"), ("high", "_high"))}


def tidy(frame: pd.DataFrame, x: str, y: str, scale: float = 1.0) -> pd.DataFrame:
    """A panel's data from rows of a summary: `x` is a column or empty, and `y` has its `_low` and `_high`."""
    # Failed episodes are left out of the means, which a figure that travels alone must say too.
    failed = frame.groupby("policy")["failed"].transform("sum")
    series = frame["policy"].where(failed == 0, frame["policy"] + " (some failed)")
    data = pd.DataFrame({"series": series, "x": frame[x] if x else "", **_with_limits(frame, y, scale)})
    return data.assign(policy=frame["policy"], saw_future=frame["saw_future"])


def _is_spread_by_factors(x: pd.Series) -> bool:
    values = np.unique(x) if pd.api.types.is_numeric_dtype(x) else np.zeros(1)
    wide = len(values) > 2 and values[0] > 0 and values[-1] >= _LOG_SPAN * values[0]
    return bool(wide and np.median(values) < values[-1] / 4)


@dataclass(frozen=True)
class Charts:
    """The figures of one evaluation.

    Attributes:
        policies: the labels to show; by default all, with a pool standing for its members.
        panels: the swept keys that make panels, while the others make curves; by default, chosen by their number.
        has_fixed_unit: whether scores are in the files' unit where the run asked for none, whatever their size.
    """

    results: Results
    policies: Sequence[str] | None = None
    panels: Sequence[str] | None = None
    has_fixed_unit: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.results, Results):
            raise InputError(
                f"results = {self.results!r:.80} is not allowed: use what load_results or evaluate returns"
            )

    @property
    def _unit(self) -> ShownUnit:
        return self.results.grid.score_unit(self.results.summary, self.has_fixed_unit)

    @property
    def _labels(self) -> list[str]:
        """Pools and lone policies first, so that the members of pools take the looks that are left."""
        manifest = self.results.manifest
        pooled = [policy["label"] for policy in manifest["policies"] if policy["pool"]]
        return sorted(members_by_label(manifest), key=pooled.__contains__)

    @property
    def _shown(self) -> list[str]:
        if self.policies is None:
            return self.results.grid.leading_labels
        named = [self.policies] if isinstance(self.policies, str) else self.policies
        if not len(named):
            raise InputError("policies = [] is not allowed: name at least one")
        return [check_choice("policy", label, self._labels) for label in named]

    def _panel_keys(self, summary: pd.DataFrame) -> list[str]:
        further = self.results.grid.axes[1:]
        if self.panels is not None:
            allowed = [key for axis in further for key in axis] or ["none: only a second swept key can make panels"]
            named = [self.panels] if isinstance(self.panels, str) else self.panels
            chosen = {check_choice("panel key", key, allowed) for key in named}
            return [key for axis in further if chosen & set(axis) for key in axis]
        if further and len(summary[["policy", *map(column_of, further[0])]].drop_duplicates()) <= _MAX_CURVES:
            further = further[1:]
        return [key for axis in further for key in axis]

    def _x_axis(self, summary: pd.DataFrame) -> tuple[pd.Series | str, str]:
        """The x of each row, and its label. Values that are no numbers, or that repeat, are shown as text."""
        if not self.results.grid.axes:
            return "", ""
        first, *along = keys = self.results.grid.axes[0]
        values = summary[list(map(column_of, keys))]
        x = values.iloc[:, 0]
        if x.nunique() < len(values.drop_duplicates()):
            texts = [", ".join(map(value_text, row.values())) for row in values.to_dict("records")]
            return pd.Series(texts, summary.index), ", ".join(Quantity.of(key).label for key in keys)
        moving = f"; {' and '.join(Quantity.of(key).words for key in along)} varied with it" if along else ""
        is_number = pd.api.types.is_numeric_dtype(x) and x.dtype != bool
        return x if is_number else x.map(value_text), Quantity.of(first).label + moving

    def _played_as(self, label: str) -> str:
        """What follows a policy's name if it plays as a rule at some points: ` (as lyapunov at ...)`."""
        grid, points = self.results.grid, defaultdict(list)
        for point in range(len(grid.cells)):
            points[grid.trait("plays_as", label, point)].append(point)
        rules = [f"as {rule}{grid.at(points[rule], lambda key: Quantity.of(key).label)}" for rule in points if rule]
        return f" ({'; '.join(rules)})" if rules else ""

    def _titled(self, about: str, panels: list[Panel]) -> Chart:
        grid, endings = self.results.grid, {label: self._played_as(label) for label in self._shown}
        named = []
        for panel in panels:
            series = panel.data["series"] + panel.data["policy"].map(endings).fillna("")
            named.append(replace(panel, data=panel.data.assign(series=series)))
        return Chart(f"{grid.scenario_title}\n{about}", named, self._labels, grid.short_names)

    def _own_settings(self, summary: pd.DataFrame, keys: list[str]) -> list[str]:
        """Each row's values of these keys, without the options of other policies."""
        members, texts = members_by_label(self.results.manifest), []
        for row in summary.to_dict("records"):
            owners = {"", *(label for label in members if set(members[label]) & set(members[row["policy"]]))}
            texts.append(
                settings_text({key: row[column_of(key)] for key in keys if self.results.grid.owner(key) in owners})
            )
        return texts

    def _chart(self, summary: pd.DataFrame, y: str, label: str, scale: float = 1.0, log: bool = False) -> Chart:
        """A panel for each value of the panel keys. `summary` may have the bound in `ceiling`, with its interval."""
        grid = self.results.grid
        summary = pd.concat([summary[summary["policy"] == each] for each in self._shown])
        panel_keys = self._panel_keys(summary)
        curve_keys = [key for axis in grid.axes[1:] for key in axis if key not in panel_keys]
        x, x_label = self._x_axis(summary)
        data = tidy(summary, "", y, scale).assign(x=x, setting=_settings(summary, curve_keys), guide="")
        data = data.assign(panel=_settings(summary, panel_keys, ",\n"))
        curves = _merged(data, self._own_settings(summary, curve_keys))
        if "ceiling" in summary:
            ceilings = _with_limits(summary, "ceiling")
            bounds = data[["x", "setting", "panel"]].assign(
                series=grid.score.bound_name, guide=grid.score.bound_name, **ceilings
            )
            bounds = _merged(bounds, _settings(summary, [key for key in curve_keys if not grid.owner(key)]))
            if summary["ceiling"].nunique(dropna=False) == 1:
                bounds = bounds.assign(setting="")
            curves = pd.concat([curves, bounds.dropna(subset="y").drop_duplicates()])[data.columns]
        log_axes = "x" * _is_spread_by_factors(data["x"]) + "y" * log
        panels = [
            Panel(own.drop(columns="panel"), x_label, label, title, "curves" if grid.axes else "dots", log_axes)
            for title, own in curves.groupby("panel", sort=False)
        ]
        return self._titled(f"{grid.episodes_title}, 95% intervals", panels)

    def rate(self) -> Chart:
        """Each policy's mean score, with the bound."""
        grid, unit = self.results.grid, self._unit
        column, bound = grid.score.column, grid.score.bound_column
        summary = unit.converted(self.results.summary, column, bound)
        summary = summary.rename(columns={bound + end: f"ceiling{end}" for end in ("", "_low", "_high")})
        return self._chart(summary, column, grid.score_title(unit.name))

    def measure(self, name: str) -> Chart:
        """The mean of one of the run's measures, or any other column of its summary that holds numbers."""
        summary = self.results.summary
        numbers = [each for each in summary.select_dtypes("number") if not each.endswith(("_low", "_high"))]
        allowed = dict.fromkeys(
            [*self.results.measures, *(each for each in numbers if each not in self.results.grid.columns)]
        )
        check_choice("measure", name, allowed)
        limits = {name + end: summary.get(name + end, np.nan) for end in ("_low", "_high")}
        shown = summary[[*self.results.grid.columns, "policy", "failed", "saw_future"]].assign(
            **{name: summary[name]}, **limits
        )
        return self._chart(shown, name, Quantity.of(name).label)

    def known_shares(self) -> list[str]:
        """What this run has shares of, as `share` takes it."""
        return [name for name, column in SHARES.items() if self.results.summary[column].notna().any()]

    def share(self, of: str | None = None) -> Chart:
        """Each policy's rate as a share of the bound, the reference or the run's best; by default the first known."""
        known, summary = self.known_shares(), self.results.summary
        of = next(iter(known), "bound") if of is None else check_choice("of", of, SHARES)
        if of not in known:
            raise InputError(
                f"these results have no share of the {of}: add certified, best-known or bpso-gp to the run"
            )
        label = self.results.manifest["reference"]
        reference = self.results.grid.short_names.get(label, label)
        whole = {"bound": f"the {self.results.grid.score.bound_name}", "reference": reference, "best": "the run's best"}
        summary = summary.assign(ceiling=100.0, ceiling_low=np.nan, ceiling_high=np.nan) if of == "bound" else summary
        return self._chart(summary, SHARES[of], f"share of {whole[of]} (%)", scale=100)

    def outage(self, threshold_mbps: float | None = None, terminal: str = "either") -> Chart:
        """The outage probability, on a log axis."""
        results, place = self.results, [*self.results.grid.columns, "policy"]
        summary = results.summary[[*place, "failed", "saw_future"]].merge(results.outage(threshold_mbps, terminal))
        grid = cast(RelayGrid, results.grid)
        where = "S2" if grid.all_one_way else "either terminal" if terminal == "either" else terminal
        chart = self._chart(summary, "outage", "outage probability", log=True)
        return chart._replace(title=f"{chart.title}\noutage: below {grid.outage_text(threshold_mbps)} at {where}")

    def distribution(self) -> Chart:
        """The share of episodes at or below each score, with a panel for each sweep point."""
        grid, rows, members = self.results.grid, self.results.rows, members_by_label(self.results.manifest)
        unit = self._unit
        x_label = grid.score_title(unit.name)
        panels = []
        for point, settings in enumerate(grid.manifest["points"]):
            rates, curves = rows.column(point, grid.score.column) * unit.factor(settings), []
            saw_future = saw_future_at(self.results.summary, point)
            for label in self._shown:
                own = rates[[rows.labels.index(each) for each in members[label]]].ravel()
                if np.isfinite(own).any():
                    series = label + " (some failed)" * bool(np.isnan(own).any())
                    curves.append(_steps(series, own).assign(policy=label, saw_future=saw_future[label], guide=""))
            if not curves:
                raise InputError("these results have no distribution: every episode failed")
            if np.isfinite(bound := rows.shown_bound(point)).all():
                name = grid.score.bound_name
                curves.append(_steps(name, bound * unit.factor(settings)).assign(guide=name))
            y_label = "share of episodes at or below the score"
            panels.append(Panel(pd.concat(curves), x_label, y_label, settings_text(settings, ",\n"), "steps"))
        return self._titled(grid.episodes_title, panels)

    def learning(self, against: str = "steps") -> Chart:
        """Each agent's score as it learned, with a panel for each sweep point."""
        return self._titled(*learning_panels(self.results, self._shown, against, self._unit))


def _settings(summary: pd.DataFrame, keys: list[str], between: str = ", ") -> list[str]:
    return [settings_text({key: row[column_of(key)] for key in keys}, between) for row in summary.to_dict("records")]


def _merged(data: pd.DataFrame, settings: list[str]) -> pd.DataFrame:
    """With these shorter `settings` for each series that has the same values under them, and each point once.

    Another policy's option leaves a rate as it is, but it moves a share of that policy.
    """
    place = ["series", "panel", "x", "setting"]
    values = data.assign(setting=settings).groupby(place)["y"].transform("nunique")
    is_alike = values.groupby(data["series"]).transform("max") <= 1
    return data.assign(setting=np.where(is_alike, settings, data["setting"])).drop_duplicates(place)


def _steps(series: str, values: np.ndarray) -> pd.DataFrame:
    values = np.sort(values[np.isfinite(values)])
    kept = np.unique(np.linspace(0, values.size - 1, _MAX_STEPS).round().astype(int))
    return pd.DataFrame({"series": series, "x": values[[0, *kept]], "y": [0, *(kept + 1) / values.size]})
