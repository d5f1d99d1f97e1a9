"""Train the general agent, which plays any scenario: fitted value iteration on ever new scenarios.

python -m ehrelay.agents.pretrained.training --utility sum --steps 2e6 --out agents/shipped/general/sum.npz
python -m ehrelay.agents.pretrained.training --utility min --out agents/shipped/general/min.npz

These take 7 and 11 CPU minutes. A third of their scenarios have decoding, a direct link, another energy order,
`max_selected`, Bernoulli arrivals or no fading. The shipped weights were trained without those: under `sum`, 800,000
more decisions on such systems gained nothing.
"""

import argparse
import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from ...baselines.causal.forecast import Forecaster
from ...envs import UTILITIES, InputError
from ...envs.scenarios.batch import draw_batch
from ...envs.scenarios.streams import episode_keys
from ...envs.system.utility import BUILT_IN, Utility
from ...support.command_line import Parser, run_command
from ...support.errors import check_integer
from ...support.process_state import process_state_kept
from ..run_folder import save_arrays
from ..torch_settings import torch_settings
from ..value.experience import Examples, Exploration, Player
from ..value.features import FEATURES
from ..value.fitter import Fitter, Fitting
from ..value.network import ValueNetwork
from .ranges import draw_scenario, draw_timing

STEPS = 3_000_000
_WIDTH = 96
_EXPLORATION = Exploration(twins=4, merge=0.2, wander=0.15, trace=0.8)
_FITTING = Fitting(
    level_weight=0.05, memory_rounds=100, updates_per_round=32, batch_size=192, learning_rate=2e-3, averaging=0.4
)
_SCENARIOS, _SCENARIO_STEPS = 4, 1024  # in a round
_FORECAST_EPISODES = 128  # fewer than in play: the fit would take longer than the scenario's steps
_TIMING_ROUNDS = 10  # that share a `Timing`


def _play_round(network: ValueNetwork, utility: Utility, seed: int, number: int) -> Iterator[Examples]:
    timing = draw_timing(np.random.default_rng([seed, 0, number // _TIMING_ROUNDS]))
    rng = np.random.default_rng([seed, 1, number])
    for _ in range(_SCENARIOS):
        scenario = draw_scenario(rng, timing, utility)
        episodes = math.ceil(_SCENARIO_STEPS / (_EXPLORATION.twins * scenario.slots))
        batch = draw_batch(scenario, episode_keys(int(rng.integers(2**32)), "train", 0, episodes), "train")
        player = Player(scenario, utility, Forecaster(scenario, _FORECAST_EPISODES))
        yield player.explore(network, batch, rng, _EXPLORATION)


@process_state_kept()
@torch_settings()
def train_general(utility: Utility, steps: int = STEPS, seed: int = 0) -> dict[str, np.ndarray]:
    """The content of a weights file, after about `steps` decisions on ever new scenarios."""
    torch.default_generator.manual_seed(seed)
    fitter = Fitter(ValueNetwork(FEATURES, _WIDTH, utility), utility, _FITTING)
    rounds, rng = math.ceil(steps / (_SCENARIOS * _SCENARIO_STEPS)), np.random.default_rng([seed, 2])
    with tqdm(range(rounds), unit="round", disable=None) as bar:
        for number in bar:
            examples = list(_play_round(fitter.averaged, utility, seed, number))
            bar.set_postfix(loss=f"{fitter.fit(examples, number / rounds, rng):.3g}", refresh=False)
    return fitter.averaged.arrays()


def _train(arguments: argparse.Namespace) -> int:
    steps, seed = check_integer("steps", arguments.steps, 1), check_integer("seed", arguments.seed)
    if arguments.out.is_dir() or not arguments.out.parent.is_dir():
        raise InputError(f"out = {str(arguments.out)!r} is not allowed: name a file in a folder that exists")
    save_arrays(arguments.out, train_general(BUILT_IN[arguments.utility], steps, seed))
    print(f"{arguments.out} holds the weights.")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """The command line; returns its exit code."""
    parser = Parser("python -m ehrelay.agents.pretrained.training", description="Train the agent for any scenario.")
    parser.add_argument("--utility", choices=UTILITIES, required=True)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the weights file to write")
    parser.add_argument("--steps", type=float, default=STEPS, metavar="N", help=f"decisions (default: {STEPS:,})")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the network and scenarios (default: 0)")
    arguments = parser.parse_args(argv)
    return run_command(lambda: _train(arguments), "nothing was written")


if __name__ == "__main__":
    sys.exit(main())
