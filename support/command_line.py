"""What all command lines share: every fault is one line, with no traceback. It imports nothing heavy."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable
from importlib import metadata
from typing import NoReturn

from .console import each_warning_once, respell_output

BAD_INPUT = 2
INTERRUPTED = 130


class Parser(argparse.ArgumentParser):
    """A command's arguments, with `--version`, one-line errors, and output that any console can show."""

    def __init__(
        self,
        prog: str | None = None,
        *,
        description: str | None = None,
        epilog: str | None = None,
        formatter_class: type[argparse.HelpFormatter] = argparse.HelpFormatter,
    ) -> None:
        respell_output()
        super().__init__(prog, description=description, epilog=epilog, formatter_class=formatter_class)
        self.add_argument("--version", action="version", version=f"ehrelay {metadata.version('ehrelay')}")

    def error(self, message: str) -> NoReturn:
        """End the command as bad input does."""
        self.exit(BAD_INPUT, f"error: {message} (see --help)\n")


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def run_command(command: Callable[[], int], if_interrupted: str) -> int:
    """Run a command, and return its exit code. `if_interrupted` tells the user what Ctrl-C has left."""
    try:
        from .errors import InputError

        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                with each_warning_once():
                    return command()
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            return BAD_INPUT
    except BrokenPipeError:  # a reader such as `head` has had enough; Python's last flush must not fail too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        print(f"interrupted: {if_interrupted}", file=sys.stderr)
        return INTERRUPTED
