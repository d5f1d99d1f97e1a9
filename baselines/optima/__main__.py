"""Solve the shipped episodes again: `python -m ehrelay.baselines.optima`."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from ...envs import UTILITY_NAMES, Scenario, scenario_names
from ...support.command_line import Parser, run_command
from ..solvers import solve
from .shelf import EPISODES, FOLDER, leaderboard_utilities, save

WORK_LIMIT, TARGET_GAP = 50, 1e-3  # about two seconds an episode, and the same result on a faster machine


def make(name: str, utility: str, folder: Path, work_limit: int, jobs: int) -> None:
    """Solve one scenario's episodes with `certified`, and write their file."""
    instances = [Scenario.load(name).sample(0, "test", episode) for episode in range(EPISODES)]
    certify = partial(solve, method="certified", utility=utility, work_limit=work_limit, target_gap=TARGET_GAP)
    with ProcessPoolExecutor(jobs) as pool:
        solutions = list(pool.map(certify, instances))
    if failed := [i for i, each in enumerate(solutions) if each.history.failures or each.upper_bound_bps is None]:
        raise RuntimeError(f"a solver failed or proved no bound in episodes {failed} of {name} with {utility}")
    save(folder / f"{name}-{utility}.npz", instances, solutions)
    gaps = np.array([each.gap for each in solutions], float)
    print(f"{name}, {utility}: gap {gaps.mean():.2%} on average and {gaps.max():.2%} at most", flush=True)


def main() -> int:
    """The command line."""
    parser = Parser(description="Make the files of best-known again. All of them take about 25 CPU minutes.")
    parser.add_argument("--scenarios", nargs="+", choices=scenario_names(), default=scenario_names())
    parser.add_argument("--utilities", nargs="+", choices=UTILITY_NAMES, help="default: the leaderboard's")
    parser.add_argument("--out", type=Path, default=FOLDER, help="an existing folder (default: the shipped files')")
    parser.add_argument("--work-limit", type=int, default=WORK_LIMIT, help=f"tree nodes (default: {WORK_LIMIT})")
    parser.add_argument("--jobs", type=int, default=1, choices=range(1, 257), metavar="N", help="worker processes")
    arguments = parser.parse_args()

    def make_all() -> int:
        for name in arguments.scenarios:
            for utility in arguments.utilities or leaderboard_utilities(name):
                make(name, utility, arguments.out, arguments.work_limit, arguments.jobs)
        return 0

    return run_command(make_all, "the files that are done are kept")


if __name__ == "__main__":
    raise SystemExit(main())
