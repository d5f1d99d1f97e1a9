"""Learning curves on an evaluation's own episodes: the snapshots that training kept are played like any policy."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from ...agents.curve import CurvePoint, read_curve, snapshot_path
from ...agents.loading import run_agent
from ...baselines import Policy
from ...baselines.causal.policy import is_batched
from ...envs import Scenario
from ...envs.system.utility import Utility
from ...support.own_code import describe_error
from ..episodes import policy_seeds
from ..players.build import Player, make_player
from ..players.playing import play
from ..players.specs import Spec
from ..results.manifest import Manifest
from ..statistics.metrics import as_rate_mbps
from .plan import RunPlan

_EPISODES = 100  # at most: each point of each curve takes them all
_GAINS_AT_ONCE = 1_000_000  # between relays, in a batch


def _snapshot(spec: Spec, path: Path, utility: Utility, scenario: Scenario) -> Player:
    if path.suffix == ".npz":
        return run_agent(Path(spec.source), path, scenario, utility.given)
    statistics = {"vec_normalize": str(path.with_suffix(".pkl"))} if "vec_normalize" in spec.options else {}
    return make_player(replace(spec, source=str(path), options=spec.options | statistics), scenario, utility)


def _snapshot_paths(spec: Spec) -> dict[CurvePoint, Path]:
    """Those of a run folder, or of the folder that has a `.zip`'s name. The user may have deleted them."""
    if spec.kind != "agent" or not spec.own:
        return {}
    source = Path(spec.source)
    folder, ending = (source, ".npz") if source.is_dir() else (source.with_suffix(""), ".zip")
    paths = {point: snapshot_path(folder, point.steps).with_suffix(ending) for point in read_curve(folder)}
    return {point: path for point, path in paths.items() if path.is_file()}


def mean_rate_mbps(make: Callable[[Scenario], Player], plan: RunPlan, point: int, episodes: int) -> float:
    """The score on a point's first episodes of a causal policy that is not in the plan, and is made by `make`."""
    source, utility, scenarios = plan.sources[point], plan.request.utility, plan.bench.scenarios
    player_for = cache(lambda setting: make(scenarios[setting]))
    rates_mbps: list[float] = []
    while (first := len(rates_mbps)) < episodes:
        instance = source[first]
        setting = plan.setting(point, instance.relays, instance.slots)
        player, scenario = player_for(setting), scenarios[setting]
        assert isinstance(player, Policy)
        most = max(_GAINS_AT_ONCE // instance.relay_gains.size, 1) if is_batched(player) else 1
        batch = source.take(first, min(most, episodes - first))
        seeds = policy_seeds(plan.request.seed, range(first, first + len(batch))).tolist()
        scores_bps = utility.score_bps(batch.constants, play(player, batch, scenario, utility, seeds).rate_bps)
        rates_mbps.extend(as_rate_mbps(scores_bps, utility.name, instance.slots))
    return float(np.mean(rates_mbps))


def learning_curves(plan: RunPlan) -> Manifest:
    """The manifest's `learning`, as `load_results` describes it. It is empty if no agent has a curve."""
    episodes, curves = min(plan.episodes, _EPISODES), []
    for point in range(len(plan.sources)):
        for spec in plan.specs:
            try:
                curve = []
                for reached, path in _snapshot_paths(spec.at(point)).items():
                    make = partial(_snapshot, spec.at(point), path, plan.request.utility)
                    curve.append(reached._replace(rate_mbps=mean_rate_mbps(make, plan, point, episodes)))
            except Exception as error:  # the tables do not depend on it
                warnings.warn(f"{spec.label} has no learning curve: {describe_error(error)}", stacklevel=2)
                continue
            if curve:
                columns = pd.DataFrame(curve).replace(np.nan, None).to_dict("list")  # JSON has no NaN
                curves.append({"point": point, "policy": spec.label, **columns})
    return {"episodes": episodes, "curves": curves} if curves else {}
