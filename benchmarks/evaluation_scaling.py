"""How evaluate.py scales with workers and with episodes. It takes about three minutes on an idle machine."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

EVALUATE = Path(__file__).parent.parent / "evaluate.py"
SOLVING_S = 75.0  # what the long run should take on one worker
TRIAL_EPISODES = 10


class Measured(NamedTuple):
    wall_s: float
    solving_s: float
    peak_mb: float
    utilities: list[str]


def run(episodes: int, jobs: int) -> Measured:
    """The whole command, with start-up and report."""
    with tempfile.TemporaryDirectory() as out:
        options = ["--scenario", "swipt", "--policies", "bpso-gp", "--no-cache", "--quiet", "--out", out]
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, EVALUATE, *options, f"--episodes={episodes}", f"--jobs={jobs}"], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise SystemExit(f"evaluate.py ended with exit code {process.returncode}")
        rows = list(csv.DictReader(Path(out, "episodes.csv").read_text().splitlines()))
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Measured(wall_s, sum(float(row["seconds"]) for row in rows), peak_mb, [row["utility_bps"] for row in rows])


def main() -> None:
    trial = run(TRIAL_EPISODES, jobs=1)  # also fills the cache of compiled code
    tenth = max(round(SOLVING_S / 10 / (trial.solving_s / TRIAL_EPISODES)), 1)
    short, one, two = run(tenth, jobs=1), run(10 * tenth, jobs=1), run(10 * tenth, jobs=2)
    print(
        f"{10 * tenth} episodes of bpso-gp on swipt: {one.wall_s:.1f} s on one worker, {two.wall_s:.1f} s on two, "
        f"{one.wall_s / two.wall_s:.2f}x; utilities {'identical' if one.utilities == two.utilities else 'DIFFER'}"
    )
    print(
        f"{tenth} against {10 * tenth} episodes: {short.wall_s:.1f} against {one.wall_s:.1f} s in all "
        f"({one.wall_s / short.wall_s:.1f}x), {short.solving_s:.1f} against {one.solving_s:.1f} s solving "
        f"({one.solving_s / short.solving_s:.1f}x), peak memory {short.peak_mb:.0f} against {one.peak_mb:.0f} MB"
    )


if __name__ == "__main__":
    main()
