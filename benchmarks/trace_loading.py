"""CPU time and peak memory of loading a one-minute CSV, by its length. Each size runs in a fresh process."""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def write_trace(path: Path, years: int) -> float:
    """Write made-up irradiance, and return its total in Wh/m²."""
    rng = np.random.default_rng(0)
    clocks = [f"{minute // 60:02}:{minute % 60:02}:00" for minute in range(1440)]
    clear = np.maximum(0, -1000 * np.cos(np.arange(1440) / 1440 * 2 * np.pi))
    total = 0.0
    with path.open("w") as file:
        file.write("time,GHI (W/m2)\n")
        for day in (np.datetime64("2010-01-01") + np.arange(365 * years)).astype(str).tolist():
            ghi = (clear * rng.uniform(0.2, 1, 1440)).round(1)
            file.writelines(f"{day} {clock},{value}\n" for clock, value in zip(clocks, ghi.tolist(), strict=True))
            total += ghi.sum() / 60
    return total


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def load(path: Path) -> tuple[float, float, float]:
    """CPU seconds and megabytes, beyond those of the imports, from the file to hourly episodes; and their total."""
    import ehrelay.envs.traces.reader  # noqa: F401
    from ehrelay.envs import Scenario

    scenario = Scenario(renewable="trace", trace_path=str(path), slots=24, slot_s=3600, trace_hold_out="all")
    before_mb, start = peak_mb(), time.process_time()
    windows, _ = scenario.weather.episodes("train")
    return time.process_time() - start, peak_mb() - before_mb, windows.sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, nargs="+", default=[1, 10])
    print("| years | file, MB | CPU, s | peak memory, MB | s per 100 MB | memory / file | energy error |")
    print("|---|---|---|---|---|---|---|")
    for years in parser.parse_args().years:
        with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(1) as pool:
            path = Path(folder, "trace.csv")
            written = write_trace(path, years)
            seconds, memory_mb, total = pool.apply(load, (path,))
            size_mb = path.stat().st_size / 1e6
        print(
            f"| {years} | {size_mb:.0f} | {seconds:.1f} | {memory_mb:.0f} | {100 * seconds / size_mb:.1f} "
            f"| {memory_mb / size_mb:.1f} | {abs(total / written - 1):.0e} |"
        )


if __name__ == "__main__":
    main()
