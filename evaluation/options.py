"""What the command lines of ehrelay-evaluate and ehrelay-reproduce share."""

import argparse
import sys
from collections.abc import Callable
from typing import Any

from ..support.command_line import run_command
from ..support.unset import UnsetNumber

DEFAULT_OUTAGE_MBPS = UnsetNumber(0.1)


def add_running_options(parser: argparse.ArgumentParser) -> None:
    """The flags for where and how episodes are played."""
    group = parser.add_argument_group("running")
    group.add_argument("--overwrite", action="store_true", help="discard the results that --out holds")
    where = group.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="worker processes (default: all cores)")
    where.add_argument("--cluster", metavar="ADDRESS", help="run on the Dask scheduler at this address")
    cache = group.add_mutually_exclusive_group()
    cache.add_argument("--cache", metavar="DIR", help="where solutions are kept (default: ~/.cache/ehrelay/solutions)")
    cache.add_argument("--no-cache", action="store_true", help="neither read nor keep solutions")
    group.add_argument("--quiet", action="store_true", help="show no progress")


def running_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """As `evaluate` takes them: keywords of several types."""
    return {
        "overwrite": arguments.overwrite,
        "jobs": arguments.jobs,
        "cluster": arguments.cluster,
        "cache": False if arguments.no_cache else arguments.cache or True,
        "progress": not arguments.quiet,
    }


def exit_code(command: Callable[[], int]) -> int:
    """Run a command that evaluates. A passed bound is a fault of the program, not of the input."""

    def checked() -> int:
        from ..support.errors import BoundError  # it imports numpy, which `--help` does without

        try:
            return command()
        except BoundError as error:
            print(f"error: {error}", file=sys.stderr)
            return 1

    return run_command(checked, "finished episodes are kept, and the same command goes on")
