"""Fitted value iteration on one scenario: play with the averaged network, fit the live one, repeat."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...baselines.causal.tuning import climb, utilities_bps
from ...baselines.relay_task import RelayTask
from ...envs import Scenario
from ...envs.system.utility import Utility
from ...support.errors import check_integer
from ...support.process_state import seed_generators
from ..config import Config
from ..learner import Learner, Saved, rounded_up
from ..run_folder import Run
from ..sizes import check_product, fitted
from .agent import NetworkAgent
from .combining import combining
from .description import FeatureSet
from .experience import Exploration, Player
from .features import FEATURES
from .fitter import Fitter, Fitting
from .network import ValueNetwork
from .weights import LAYERS, Weights, feature_set

ROUND_STEPS = 4096  # decisions between two fits
VALIDATIONS = 8
_MAX_REMEMBERED = 1_000_000_000  # features of the recent rounds' examples: 4 GB


def check_sizes(config: Config, scenario: Scenario) -> None:
    """Refuse settings with which a round or a batch would not fit in memory."""
    check_integer("with algo value, slots", scenario.slots, 2)
    twins, relays = config["twins"], scenario.relays
    played = {"twins": twins, "slots": scenario.slots}
    if twins * scenario.slots < ROUND_STEPS:
        played = {"(decisions in a round)": ROUND_STEPS}
    batch = {"batch_size": config["batch_size"], "twins": twins, "(layers)": LAYERS}
    widest = max(relays, config["width"], FEATURES.size)
    for examples in (played, batch):
        check_product(examples | {"relays": relays, f"max(relays, width, {FEATURES.size})": widest})


def _validate(
    weights: Weights, scenario: Scenario, utility: Utility, episodes: int, rescale: bool
) -> tuple[Weights, float]:
    """The weights and their mean utility on validation episodes. `rescale` first finds the outputs' best factors."""

    @functools.cache
    def score_bps(mean: float, spread: float) -> float:
        agent = NetworkAgent(weights.rescaled(mean, spread), scenario, utility)
        return float(utilities_bps(agent, scenario, utility, "validation", episodes).mean())

    ladders = combining(utility).ladders if rescale else {}
    factors = climb(lambda each: score_bps(**each), ladders, {"mean": 1.0, "spread": 1.0})
    return weights.rescaled(**factors), score_bps(**factors)


class ValueLearner(Learner):
    """It plays `ROUND_STEPS` decisions and fits in turn. A round of the training loop holds many such fits."""

    keeps_untrained = False
    task: RelayTask

    def __init__(self, run: Run, task: RelayTask) -> None:
        super().__init__(run, task)
        config, scenario = run.config, task.scenario
        check_sizes(config, scenario)
        self._exploration = Exploration(**{key: config[key] for key in Exploration._fields})
        self._episodes = max(ROUND_STEPS // (config["twins"] * scenario.slots), 1)
        self._fit_steps = self._episodes * config["twins"] * scenario.slots
        self.total_steps = rounded_up(run.steps, self._fit_steps)
        self._fits = self.total_steps // self._fit_steps
        most = _MAX_REMEMBERED // (self._fit_steps * scenario.relays * FEATURES.size)
        remembered = fitted("memory_rounds", min(config["memory_rounds"], self._fits), most)
        self._fitting = Fitting(**{key: config[key] for key in Fitting._fields})._replace(memory_rounds=remembered)
        self._fitter, self._player = self._new_fitter(FEATURES), Player(scenario, task.scoring)

    def _new_fitter(self, features: FeatureSet) -> Fitter:
        seed_generators(self.run.seed)
        network = ValueNetwork(features, self.run.config["width"], self.task.scoring)
        return Fitter(network, self.task.scoring, self._fitting)

    def begin_round(self) -> int:
        """The rounds are counted back from the end, so the first may be short."""
        round_steps = math.ceil(self._fits / VALIDATIONS) * self._fit_steps
        return self.steps + ((self.total_steps - self.steps) % round_steps or round_steps)

    def learn(self, steps: int) -> Mapping[str, float]:
        done = self.steps // self._fit_steps
        rng = np.random.default_rng([self.run.seed, done + 1])
        batch = self.task.draw(self.run.seed, "train", range(done * self._episodes, (done + 1) * self._episodes))
        examples = self._player.explore(self._fitter.averaged, batch.complete(), rng, self._exploration)
        self.steps += self._fit_steps
        return {"train/loss": self._fitter.fit([examples], done / self._fits, rng)}

    def weights(self) -> Saved:
        return Weights.from_arrays(self._fitter.averaged.arrays()).arrays()

    def policy(self, weights: Saved) -> NetworkAgent:
        return NetworkAgent(Weights.from_arrays(weights), self.task.scenario, self.task.scoring)

    def validated(self) -> tuple[Saved, float]:
        """On the validation episodes that rules are tuned on, since the last round also tunes two factors there."""
        weights, episodes = Weights.from_arrays(self.weights()), self.run.config["validation_episodes"]
        is_last = self.steps == self.total_steps
        weights, score_bps = _validate(weights, self.task.scenario, self.task.scoring, episodes, is_last)
        return weights.arrays(), score_bps

    def save(self) -> Mapping[str, Any]:
        return self._fitter.state() | {"rounds": self.steps // self._fit_steps}

    def load(self, saved: Saved) -> None:
        fits = int(saved["rounds"] if "rounds" in saved else saved["steps"] // self._fit_steps)
        self.steps = min(fits, self._fits - 1) * self._fit_steps
        self._fitter = self._new_fitter(feature_set(saved))
        self._fitter.load(saved)
