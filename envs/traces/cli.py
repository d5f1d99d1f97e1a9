"""The command line of ehrelay-trace: what was understood of a file of measured weather."""

import argparse
from collections.abc import Sequence

from ...support.command_line import Parser, run_command
from ...support.typed_toml import parse_setting


def _parser() -> Parser:
    parser = Parser(description="Show how a file of irradiance or power is understood, and draw its mean day.")
    add = parser.add_argument
    add("file", metavar="FILE", help="as for trace_path")
    add("--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="a scenario's trace_ key")
    add("--figure", metavar="FILE", help="also draw the mean day into this .png, .pdf or .svg file")
    return parser


def _show(arguments: argparse.Namespace) -> int:
    from .reader import read_source, trace_source
    from .summary import describe, draw_mean_day

    source = trace_source(arguments.file, dict(map(parse_setting, arguments.set)))
    trace = read_source(source)
    print(describe(trace, source))
    if arguments.figure:
        draw_mean_day(trace, arguments.figure)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = _parser().parse_args(argv)
    return run_command(lambda: _show(arguments), "nothing was changed")
