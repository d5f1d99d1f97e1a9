"""What the command lines of evaluate.py and reproduce.py share."""

import argparse
import sys
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

INTERRUPTED = 130


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see --help)\n")


def add_running_options(parser: argparse.ArgumentParser) -> None:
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
    """As `evaluate` takes them."""
    return {
        "overwrite": arguments.overwrite,
        "jobs": arguments.jobs,
        "cluster": arguments.cluster,
        "cache": False if arguments.no_cache else arguments.cache or True,
        "progress": not arguments.quiet,
    }


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def exit_code(command: Callable[[], int]) -> int:
    """Run a command, and word its faults in one line each."""
    try:
        from ..envs import InputError
        from .results import BoundError

        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return command()
        except (InputError, BoundError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("interrupted: finished episodes are kept, and the same command goes on", file=sys.stderr)
        return INTERRUPTED
