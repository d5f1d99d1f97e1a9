"""The command line of ehrelay-train."""

import argparse
import dataclasses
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
    add("--algo", default="ppo", metavar="ppo|sac|td3|dqn|value|MODULE:NAME", help="or your own learner (default: ppo)")
    add("--wrapper", metavar="MODULE:NAME", help="train inside this Gymnasium wrapper")
    add("--utility", default=DEFAULT_UTILITY, metavar="sum|min|throughput|MODULE:NAME", help="default: the scenario's")
    add("--action-mode", metavar="priced|scaled|discrete", help="default: priced, and discrete for dqn")
    add("--steps", type=float, metavar="N", help="env steps in all, such as 2e5; more go on from a finished run")
    seeds = parser.add_mutually_exclusive_group().add_argument
    seeds("--seed", type=int, default=0, metavar="N", help="of the network and the training episodes (default: 0)")
    seeds("--seeds", type=int, nargs="+", metavar="N", help="train each, into an experiment's folder")
    add("--sweep", action="append", default=[], metavar="KEY=A,B,C", help="train at each point; as in ehrelay-evaluate")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=int, metavar="N", help="an experiment's runs at a time (default: all cores)")
    where("--cluster", metavar="ADDRESS", help="train an experiment on the Dask scheduler at this address")
    add("--out", metavar="FOLDER", help="default: runs/SCENARIO-UTILITY-ALGO-SEED, or for an experiment ...-ALGO-KEYS")
    add(
        "--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="change a key, or a parameter in one"
    )
    add("--instances", metavar="FILE", help="train on these channels (.mat, .npz, .npy, CSV), with episodes held out")
    add("--lookahead", type=int, default=0, metavar="K", help="observe the next K slots too (default: 0)")
    add("--config", metavar="FILE", help=f"TOML that overrides keys of {Path(__file__).with_name('config.toml')}")
    add("--stock", action="store_true", help="use Stable-Baselines3's own settings and MLP, not the tuned ones")
    add("--quiet", action="store_true", help="show no progress")
    return parser


def _default_folder(arguments: argparse.Namespace, scenario_name: str, default_utility: str, ending: list[str]) -> Path:
    parts = [scenario_name[:_NAME_LENGTH], arguments.instances and Path(arguments.instances).stem[:_NAME_LENGTH]]
    parts += [
        default_utility if arguments.utility is DEFAULT_UTILITY else arguments.utility,
        "stock" if arguments.stock else None,
        arguments.action_mode,
        arguments.algo,
        arguments.wrapper,
        *ending,
    ]
    return Path("runs", re.sub(r"[^\w-]+", "_", "-".join(part for part in parts if part is not None)))


def _train(arguments: argparse.Namespace, command: str) -> int:
    from ..baselines.families import load_task
    from ..baselines.relay_task import RelayTask
    from ..envs.scenarios.effects import check_effects
    from ..envs.tasks.sweeps import make_sweep, parse_sweep, swept_keys
    from ..support.errors import InputError
    from ..support.typed_toml import parse_setting
    from .algorithms import with_channels
    from .experiment import Workers, train_experiment
    from .training import TrainingRequest, carry_out, summary

    axes = parse_sweep(arguments.sweep)
    is_experiment = bool(axes or arguments.seeds)
    if arguments.cluster and not is_experiment:
        raise InputError("--cluster is for experiments: add --seeds or --sweep")
    changed = [*swept_keys(axes), *(parse_setting(setting)[0] for setting in arguments.set)]
    before_settings = load_task(arguments.scenario, arguments.utility, changed)
    sweep = make_sweep(before_settings.with_settings(arguments.set), axes)
    for label, option in sweep.options[0]:
        raise InputError(f"sweep {label}.{option} is not allowed: training sweeps only scenario keys")
    if isinstance(first := sweep.tasks[0], RelayTask):
        for note in check_effects(sweep, before_settings.scenario, arguments.instances or "", "train", first.scoring):
            warnings.warn(note, stacklevel=1)
    tasks = [with_channels(task, arguments.instances) for task in sweep.tasks]
    sweep = dataclasses.replace(sweep, base=with_channels(sweep.base, arguments.instances))
    ending = sweep.keys if is_experiment else [str(arguments.seed)]
    folder = Path(arguments.out or _default_folder(arguments, sweep.base.scenario.name, first.score.name, ending))
    requests = [
        TrainingRequest.of(
            task,
            arguments.algo,
            arguments.wrapper,
            seed=arguments.seed,
            steps=arguments.steps,
            lookahead=arguments.lookahead,
            action_mode=arguments.action_mode,
            config=arguments.config,
            stock=arguments.stock,
            command=command,
        )
        for task in tasks
    ]
    if not is_experiment:
        print(summary(carry_out(requests[0], folder, progress=not arguments.quiet), requests[0], folder))
        return 0
    workers = Workers(arguments.jobs, arguments.cluster, progress=not arguments.quiet)
    failed = train_experiment(requests, sweep, arguments.seeds or [arguments.seed], folder, workers)
    for run, error in failed.items():
        print(f"error: {run} failed: {error}", file=sys.stderr)
    if not failed:
        own = {"learner": requests[0].code.learner and arguments.algo, "wrapper": arguments.wrapper}
        policy = "".join(f",{key}={name}" for key, name in own.items() if name)
        policy = f"the policy {folder}{policy}" if policy else "a policy"
        print(f"{folder} holds every agent. Give it to ehrelay-evaluate as {policy}, with any --sweep of its points.")
    return 1 if failed else 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run ehrelay-train with these arguments, by default the process's, and return its exit code."""
    argv = sys.argv[1:] if argv is None else argv
    arguments = _parser().parse_args(argv)
    command = shlex.join(["ehrelay-train", *argv])
    return run_command(lambda: _train(arguments, command), "the same command goes on from the last checkpoint")
