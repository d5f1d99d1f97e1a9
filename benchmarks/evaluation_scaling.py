"""How evaluate.py scales with workers and with episodes. It takes three to four minutes on an idle machine."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

EVALUATE = Path(__file__).parent.parent / "evaluate.py"
SOLVING_S = 115.0  # what the long run should take on one worker
TRIAL_EPISODES = 20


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


def report(episodes: int, jobs: int) -> Measured:
    """Print what is not shared out, and the time of an episode, which rises where the cores slow each other down."""
    measured = run(episodes, jobs)
    print(
        f"{episodes} episodes of bpso-gp on swipt, jobs = {jobs}: {measured.wall_s:.1f} s, of which "
        f"{measured.wall_s - measured.solving_s / jobs:.1f} s are not solving; "
        f"{measured.solving_s / episodes:.2f} s an episode, peak memory {measured.peak_mb:.0f} MB",
        flush=True,
    )
    return measured


def main() -> None:
    run(1, jobs=1)  # fills the cache of compiled code
    trial = report(TRIAL_EPISODES, jobs=1)
    episodes = round(SOLVING_S / trial.solving_s * TRIAL_EPISODES)
    one = report(episodes, jobs=1)
    two = report(episodes, jobs=2)
    utilities = "identical" if one.utilities == two.utilities else "DIFFER"
    print(f"two workers over one: {one.wall_s / two.wall_s:.2f}x; utilities {utilities}")


if __name__ == "__main__":
    main()
