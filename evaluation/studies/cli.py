"""The command line of ehrelay-reproduce."""

import argparse
import importlib
from collections.abc import Sequence
from pathlib import Path

from ...support.command_line import Parser
from ..options import add_running_options, exit_code, running_options

# Each study's module, in which a function of the study's name runs it, and what it shows.
STUDIES = {
    "table2": ("solvers", "one instance, slot by slot, under sum and min"),
    "fig3": ("sweeps", "rate against terminal power, by GP and by the dual method"),
    "fig4-5": ("sweeps", "rate and harvested RF energy against distance"),
    "fig6": ("sweeps", "rate against the relays' power limit, for BPSO and BB with GP and dual"),
    "fig7": ("sweeps", "optimised against fixed relay power"),
    "fig8": ("sweeps", "optimised, constant and no power splitting, near and far"),
    "fig9-10": ("solvers", "BPSO's utility by round, and condensation steps per solve"),
    "table3": ("solvers", "time and iterations of the four methods"),
    "protocols": ("protocols", "ours, not the paper's: power splitting or time switching, two-way or one-way"),
    "outage": ("outage", "published elsewhere: the outage of one two-way relay"),
    "impairments": ("impairments", "published elsewhere: the outage of one relay with impaired hardware"),
    "selection": ("batteryless", "published elsewhere: the outage of the best battery-less relay or the direct link"),
    "batteryless": ("batteryless", "a textbook figure: one battery-less relay's throughput, against an integral"),
    "battery": ("battery", "dp and PPO against the exact optimum, for a battery that is refilled at random"),
}


def _parser() -> Parser:
    parser = Parser(
        description="Run the paper's studies, and checks against formulas. A stopped command goes on where it was.",
        epilog="studies:\n" + "\n".join(f"  {name:13}{about}" for name, (_, about) in STUDIES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("studies", nargs="*", metavar="STUDY", help="default: all")
    add("--quick", action="store_true", help="fewer episodes and points: about 5 minutes for all, on two cores")
    add("--episodes", type=int, metavar="N", help="for each point (default: each study's own)")
    add("--seed", type=int, default=0, metavar="N", help="of the episodes and the solvers (default: 0)")
    add("--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="change a key of every scenario")
    add("--out", metavar="FOLDER", help="default: results/paper, or results/paper-quick")
    add_running_options(parser)
    return parser


def _reproduce(arguments: argparse.Namespace) -> int:
    from ...support.errors import check_choice, check_integer
    from .lab import Lab

    chosen = [check_choice("study", name, [*STUDIES, "all"]) for name in arguments.studies or ["all"]]
    if arguments.episodes is not None:
        check_integer("episodes", arguments.episodes, 1)
    out = Path(arguments.out or ("results/paper-quick" if arguments.quick else "results/paper"))
    failed = 0
    for name in STUDIES if "all" in chosen else dict.fromkeys(chosen):
        module, about = STUDIES[name]
        print(f"{name}: {about}\n", flush=True)
        options = running_options(arguments) | {"seed": arguments.seed}
        lab = Lab(name, out, arguments.quick, arguments.episodes, arguments.set, options)
        getattr(importlib.import_module(f".{module}", __package__), name.replace("-", "_"))(lab)
        failed += lab.failed
    print(f"The figures and tables are in {out}.")
    return 1 if failed else 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = _parser().parse_args(argv)
    return exit_code(lambda: _reproduce(arguments))
