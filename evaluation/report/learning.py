"""The learning figure: each agent's curve over its seeds, with the other policies and the bound as level lines."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...envs import InputError
from ...support.errors import check_choice
from ..loading import Results
from ..results.manifest import Manifest
from ..results.units import ShownUnit
from ..results.words import settings_text
from ..statistics.summary import members_by_label, saw_future_at
from .panels import Panel

_COLUMNS = ["series", "x", "y", "low", "high", "saw_future", "guide", "policy"]
_X_LABELS = {"steps": "training steps", "seconds": "wall-clock training time (s)"}


def _over_seeds(curves: list[Manifest], against: str, column: str) -> pd.DataFrame:
    """The mean, the lowest and the highest curve, at the first one's points, as far as all of them reach."""
    known = [pd.DataFrame(curve).dropna(subset=against) for curve in curves]
    if any(curve.empty for curve in known):
        raise InputError("a run that went on without an earlier curve has no training time: draw against steps")
    start, end = max(curve[against].min() for curve in known), min(curve[against].max() for curve in known)
    x = np.unique(np.clip([*known[0][against], end], start, end)).astype(float)
    y = np.array([np.interp(x, curve[against].astype(float), curve[column]) for curve in known])
    return pd.DataFrame({"x": x, "y": y.mean(axis=0), "low": y.min(axis=0), "high": y.max(axis=0)})


def _panel_data(results: Results, point: int, shown: Sequence[str], against: str) -> pd.DataFrame:
    """In the unit of the files. A level that is not known on every one of the curves' episodes is left out."""
    manifest, rows, score = results.manifest, results.rows, results.grid.score
    members, episodes = members_by_label(manifest), manifest["learning"]["episodes"]
    curves = {curve["policy"]: curve for curve in manifest["learning"]["curves"] if curve["point"] == point}
    learners = [label for label in shown if all(member in curves for member in members[label])]
    drawn = {
        label: _over_seeds([curves[member] for member in members[label]], against, score.column) for label in learners
    }
    span = [0, max((frame["x"].max() for frame in drawn.values()), default=1)]
    rates = dict(zip(rows.labels, rows.column(point, score.column)[:, :episodes].mean(axis=1), strict=True))
    saw_future = saw_future_at(results.summary, point)
    frames = []
    for label in shown:
        level = pd.DataFrame({"x": span, "y": np.mean([rates[member] for member in members[label]])})
        frames.append(
            drawn.get(label, level).assign(series=label, policy=label, saw_future=saw_future[label], guide="")
        )
    bound = rows.shown_bound(point)[:episodes].mean()
    frames.append(pd.DataFrame({"x": span, "y": bound, "series": score.bound_name, "guide": score.bound_name}))
    return pd.concat(frames).dropna(subset="y").reindex(columns=_COLUMNS)


def learning_panels(results: Results, shown: Sequence[str], against: str, unit: ShownUnit) -> tuple[str, list[Panel]]:
    """What the figure's title says of its episodes, and a panel for each sweep point."""
    grid, manifest = results.grid, results.manifest
    x_label = _X_LABELS[check_choice("against", against, _X_LABELS)]
    if "learning" not in manifest:
        raise InputError("these results have no learning curve: evaluate a folder with curve.csv, and with a report")
    panels = []
    for point, settings in enumerate(manifest["points"]):
        data = _panel_data(results, point, shown, against)
        data[["y", "low", "high"]] *= unit.factor(settings)
        labels = x_label, grid.score_title(unit.name), settings_text(settings, ",\n")
        panels.append(Panel(data, *labels, "learning", lower_is_better=grid.score.lower_is_better))
    episodes = grid.title_of_episodes(manifest["learning"]["episodes"])
    has_band = any((panel.data["low"] < panel.data["high"]).any() for panel in panels)
    return episodes + "\nmean and range over the training seeds" * has_band, panels
