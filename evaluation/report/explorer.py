"""The data behind the report's episode explorer (explorer.js): a few episodes of each sweep point, slot by slot."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ...envs import Instance, Schedule, simulate
from ...envs.scenarios.batch import Batch
from ...envs.system.utility import Utility
from ...support.units import MEGA
from ..episodes import EpisodeSource
from ..loading import Results
from ..relay.grid import RelayGrid
from ..results.rows import EpisodeRows
from ..results.units import ShownUnit
from ..results.words import Quantity, settings_text

Json = dict[str, object]

_EXPLORED_EPISODES = 12  # for each sweep point
_MAX_CELLS = 150_000  # slots × relays × policies over all explored episodes: about 4 MB
_MAX_EPISODE_CELLS = 5000  # slots × relays that a browser still draws at once
_SYSTEM_KEYS = ("forwarding", "direct_link", "energy_order", "max_selected")  # named where they are set
_LEAST_GAIN = 1e-30  # stands for 0, which has no decibels


def _short(array: np.ndarray) -> object:
    return np.vectorize(lambda value: float(f"{value:.4g}"))(array).tolist()


def _short_db(gains: np.ndarray) -> object:
    return _short(10 * np.log10(np.maximum(gains, _LEAST_GAIN)))


class _Units(NamedTuple):
    """Those of the scores and of the slots' rates, which differ under an own utility."""

    score: ShownUnit
    rate: ShownUnit


def _choose_episodes(rows: EpisodeRows, point: int, count: int) -> dict[int, str]:
    """The first episodes, and in up to half of the places those where a policy falls furthest behind the best."""
    rates = rows.column(point, "rate_mbps")
    worst: dict[int, list[str]] = {}
    for label, behind in zip(rows.labels, np.nan_to_num(np.fmax.reduce(rates) - rates), strict=True):
        episode = int(behind.argmax())
        if behind[episode] > 0 and (episode in worst or len(worst) < count // 2):
            worst.setdefault(episode, []).append(label)
    first = [episode for episode in range(min(count, rows.episodes)) if episode not in worst][: count - len(worst)]
    return {i: f"worst for {', '.join(worst[i])}" if i in worst else "" for i in sorted([*first, *worst])}


def _describe_episode(instance: Instance, utility: str, units: _Units) -> Json:
    constants, placed = instance.constants, instance.positions_m is not None and instance.distance_m is not None
    return {
        "rate_title": Quantity(Utility.named(utility).title(constants.one_way), units.score.name).label,
        "rate_unit": units.rate.name,
        "distance_m": instance.distance_m,
        "positions_m": _short(np.asarray(instance.positions_m)) if placed else None,
        "one_way": constants.one_way,
        "power_splitting": constants.power_splitting,
        "harvest_share": constants.harvest_share,
        "capacity_j": _short(np.broadcast_to(constants.capacity_j, instance.relays)),
        "initial_j": _short(instance.initial_j),
        "gains_db": _short_db(instance.gains),
        "direct_gains_db": _short_db(np.asarray(instance.direct_gains)) if constants.hears_directly else None,
        "system": settings_text({key: value for key, value in constants.to_dict().items() if key in _SYSTEM_KEYS}),
    }


def _describe_play(rows: EpisodeRows, point: int, instance: Instance, row: pd.Series, units: _Units) -> Json:
    if row["error"]:
        return {"error": row["error"]}
    arrays = rows.stored.arrays(point, row["policy"], row["episode"])
    schedule = Schedule(*(arrays[name][0] for name in ("selected", "split", "power_w")))
    result = simulate(instance, schedule)
    swept = rows.grid.manifest["points"][point]
    return {
        "score": row["rate_mbps"] * units.score.factor(swept),
        "selected": schedule.selected.astype(int).tolist(),
        "split": _short(schedule.split),
        "power_w": _short(schedule.power_w),
        "stored_j": _short(result.stored_j),
        "rate": _short(result.rate_bps / MEGA * units.rate.factor(swept)),
    }


def _explore(rows: EpisodeRows, point: int, source: EpisodeSource, units: _Units) -> list[Json]:
    manifest = rows.grid.manifest
    if (cells := cast(Batch, source.first)["renewable_w"].size) > _MAX_EPISODE_CELLS and not source.are_fixed:
        return []
    affordable = _MAX_CELLS // (cells * len(rows.labels) * len(manifest["points"]))
    chosen = _choose_episodes(rows, point, min(max(affordable, 1), _EXPLORED_EPISODES))
    found = pd.concat(piece[piece["episode"].isin(chosen)] for piece in rows.at(point))
    explored = []
    for episode, why in chosen.items():
        if (instance := source[episode]).renewable_w.size <= _MAX_EPISODE_CELLS:
            parts = [settings_text(manifest["points"][point]), f"episode {episode}", source.name(episode), why]
            own = found[found["episode"] == episode]
            plays = [_describe_play(rows, point, instance, row, units) for _, row in own.iterrows()]
            title = ", ".join(filter(None, parts))
            explored.append(_describe_episode(instance, manifest["utility"], units) | {"title": title, "plays": plays})
    return explored


def explorer_data(results: Results, sources: Sequence[EpisodeSource]) -> Json:
    """At first it shows the compared policy beside the best solver, or else beside the best other policy."""
    policies, labels = results.manifest["policies"], results.rows.labels
    left = next(i for i, each in enumerate(policies) if results.manifest["compare"] in (each["label"], each["pool"]))
    means = results.summary.groupby("policy")["rate_mbps"].mean().fillna(0)
    right = max(range(len(labels)), key=lambda i: (i != left, policies[i]["offline"], means[labels[i]]))
    grid = cast(RelayGrid, results.grid)
    units = _Units(grid.score_unit(results.summary), grid.rate_unit(results.summary))
    episodes = [each for point, source in enumerate(sources) for each in _explore(results.rows, point, source, units)]
    return {"policies": labels, "shown": [left, right], "episodes": episodes}
