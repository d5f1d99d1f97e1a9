"""Fitted value iteration on one scenario: play with the averaged network, fit the live one, repeat."""

import functools
import math
from pathlib import Path

import numpy as np
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from ...baselines.causal.tuning import climb, utilities_bps
from ...envs import Scenario
from ...envs.scenarios.batch import draw_batch
from ...envs.scenarios.streams import episode_keys
from ...envs.system.utility import UtilityLike
from ...support.errors import check_integer
from ..config import Config
from ..curve import CurveWriter
from ..run_folder import CHECKPOINT_FILE, WEIGHTS_FILE, Run, load_arrays, save_arrays
from ..sizes import check_product, fitted
from ..torch_settings import seed_generators
from .agent import NetworkAgent
from .combining import combining
from .experience import Exploration, Player
from .features import FEATURES
from .learner import Fitting, Learner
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


def _saved_state(run: Run, folder: Path, round_steps: int) -> dict[str, np.ndarray]:
    """What the run goes on from, with its `rounds` and `best_bps`; nothing if it is new."""
    if (folder / CHECKPOINT_FILE).exists():
        return load_arrays(folder / CHECKPOINT_FILE)
    if not run.progress.get("extended"):
        return {}
    reached = {"rounds": run.progress["steps"] // round_steps, "best_bps": run.progress["validation_utility_bps"]}
    return load_arrays(folder / WEIGHTS_FILE) | reached


def _validate(
    weights: Weights, scenario: Scenario, utility: UtilityLike, episodes: int, rescale: bool
) -> tuple[Weights, float]:
    """The weights and their mean utility on validation episodes. `rescale` first finds the outputs' best factors."""

    @functools.cache
    def score_bps(mean: float, spread: float) -> float:
        agent = NetworkAgent(weights.rescaled(mean, spread), scenario, utility)
        return float(utilities_bps(agent, scenario, utility, "validation", episodes).mean())

    ladders = combining(utility).ladders if rescale else {}
    factors = climb(lambda each: score_bps(**each), ladders, {"mean": 1.0, "spread": 1.0})
    return weights.rescaled(**factors), score_bps(**factors)


def train_value(run: Run, scenario: Scenario, folder: Path, utility: UtilityLike, progress: bool = False) -> None:
    """Train for `run.steps` decisions, going on from the folder's checkpoint if there is one."""
    config = run.config
    exploration = Exploration(**{key: config[key] for key in Exploration._fields})
    fitting = Fitting(**{key: config[key] for key in Fitting._fields})
    episodes = max(ROUND_STEPS // (config["twins"] * scenario.slots), 1)
    round_steps = episodes * config["twins"] * scenario.slots
    saved = _saved_state(run, folder, round_steps)
    rounds = math.ceil(run.steps / round_steps)
    most_rounds = _MAX_REMEMBERED // (round_steps * scenario.relays * FEATURES.size)
    fitting = fitting._replace(memory_rounds=fitted("memory_rounds", min(fitting.memory_rounds, rounds), most_rounds))
    first = min(int(saved.get("rounds", 0)), rounds - 1)
    best_bps = float(saved.get("best_bps", -math.inf))
    seed_generators(run.seed)
    features = feature_set(saved) if saved else FEATURES
    learner = Learner(ValueNetwork(features, config["width"], utility), utility, fitting)
    if saved:
        learner.load(saved)
    player = Player(scenario, utility)

    def snapshot(path: Path) -> NetworkAgent:
        save_arrays(path.with_suffix(".npz"), learner.averaged.arrays())
        return NetworkAgent(Weights.from_arrays(learner.averaged.arrays()), scenario, utility)

    steps = range(first * round_steps, rounds * round_steps)
    curve = CurveWriter(folder, steps, snapshot, scenario, utility, config["validation_episodes"])
    curve.reach(steps.start)
    bar = tqdm(total=steps.stop, initial=steps.start, unit="step", unit_scale=True, disable=None if progress else True)
    with bar, SummaryWriter(str(folder / "tensorboard")) as log:
        for done in range(first + 1, rounds + 1):
            rng = np.random.default_rng([run.seed, done])
            batch = draw_batch(scenario, episode_keys(run.seed, "train", (done - 1) * episodes, episodes), "train")
            examples = player.explore(learner.averaged, batch, rng, exploration)
            log.add_scalar("train/loss", learner.fit([examples], (done - 1) / rounds, rng), done * round_steps)
            bar.update(round_steps)
            curve.reach(done * round_steps)
            if (rounds - done) % math.ceil(rounds / VALIDATIONS):
                continue
            weights = Weights.from_arrays(learner.averaged.arrays())
            weights, score_bps = _validate(weights, scenario, utility, config["validation_episodes"], done == rounds)
            log.add_scalar("validation/utility_bps", score_bps, done * round_steps)
            bar.set_postfix(validation_bps=f"{score_bps:.4g}")
            if score_bps > best_bps:
                best_bps = score_bps
                save_arrays(folder / WEIGHTS_FILE, weights.arrays())
            run.progress = {"steps": done * round_steps, "validation_utility_bps": best_bps, "finished": done == rounds}
            run.save(folder)
            save_arrays(folder / CHECKPOINT_FILE, learner.state() | {"rounds": done, "best_bps": best_bps})
