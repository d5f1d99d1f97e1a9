"""The command line of train.py."""

import argparse
import re
import shlex
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from ..support.command_line import Parser, run_command
from ..support.unset import DEFAULT_UTILITY

_NAME_LENGTH = 80  # of a scenario's or a file's name in a folder's, which file systems limit


def _parser() -> Parser:
    parser = Parser(description="Train an agent. An interrupted command goes on where it stopped.")
    add = parser.add_argument
    add("--scenario", default="zigbee", help="a name or a TOML file (default: zigbee)")
    add("--algo", default="ppo", metavar="ppo|sac|td3|dqn|value", help="default: ppo")
    add("--utility", default=DEFAULT_UTILITY, metavar="sum|min|throughput|MODULE:NAME", help="default: the scenario's")
    add("--action-mode", metavar="priced|scaled|discrete", help="default: priced, and discrete for dqn")
    add("--steps", type=float, metavar="N", help="env steps in all, such as 2e5; more go on from a finished run")
    add("--seed", type=int, default=0, metavar="N", help="of the network and the training episodes (default: 0)")
    add("--out", metavar="FOLDER", help="default: runs/SCENARIO-UTILITY-ALGO-SEED")
    add("--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="change a scenario key")
    add("--instances", metavar="FILE", help="train on these channels (.mat, .npz, .npy, CSV), with episodes held out")
    add("--lookahead", type=int, default=0, metavar="K", help="observe the next K slots too (default: 0)")
    add("--config", metavar="FILE", help=f"TOML that overrides keys of {Path(__file__).with_name('config.toml')}")
    add("--stock", action="store_true", help="use Stable-Baselines3's own settings and MLP, not the tuned ones")
    add("--quiet", action="store_true", help="show no progress")
    return parser


def _default_folder(arguments: argparse.Namespace, scenario_name: str, default_utility: str) -> Path:
    parts = [scenario_name[:_NAME_LENGTH], arguments.instances and Path(arguments.instances).stem[:_NAME_LENGTH]]
    parts += [
        default_utility if arguments.utility is DEFAULT_UTILITY else arguments.utility,
        "stock" if arguments.stock else None,
        arguments.action_mode,
        arguments.algo,
        str(arguments.seed),
    ]
    return Path("runs", re.sub(r"[^\w-]+", "_", "-".join(part for part in parts if part is not None)))


def _train(arguments: argparse.Namespace, command: str) -> int:
    from ..envs.scenarios.effects import replaced_values, setting_notes
    from ..envs.scenarios.scenario import load_to_change
    from ..envs.system.utility import Utility
    from ..support.own_code import loaded
    from .training import TrainingRequest, carry_out, summary

    before_settings = load_to_change(arguments.scenario, arguments.set)
    scenario = before_settings.with_settings(arguments.set)
    utility = Utility.of(loaded(arguments.utility, "utility"), scenario.constants)
    reading = scenario.replace(channels_path=arguments.instances or scenario.channels_path)
    for note in setting_notes(replaced_values(before_settings, scenario), [reading], "train", utility):
        warnings.warn(note, stacklevel=1)
    if arguments.instances is not None:
        scenario = scenario.with_channels(arguments.instances)
    folder = Path(arguments.out) if arguments.out else _default_folder(arguments, scenario.name, utility.name)
    request = TrainingRequest(
        scenario=scenario,
        algo=arguments.algo,
        utility=utility,
        seed=arguments.seed,
        steps=arguments.steps,
        lookahead=arguments.lookahead,
        action_mode=arguments.action_mode,
        config=arguments.config,
        stock=arguments.stock,
        command=command,
    )
    print(summary(carry_out(request, folder, progress=not arguments.quiet), request, folder))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run train.py with these arguments, by default the process's, and return its exit code."""
    argv = sys.argv[1:] if argv is None else argv
    arguments = _parser().parse_args(argv)
    command = shlex.join(["python", "train.py", *argv])
    return run_command(lambda: _train(arguments, command), "the same command goes on from the last checkpoint")
