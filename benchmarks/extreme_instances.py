"""The property tests of the solvers on many more instances than CI has time for.

    python benchmarks/extreme_instances.py [--varied] [N [FIRST]]

`--varied` also draws the link, the utility and the other keys that choose the system, and checks the bound alone.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

TESTS = Path(__file__).parents[1] / "tests"
sys.path[:0] = [str(TESTS), str(TESTS / "baselines")]
from extremes import CHECKS, WORK, certified, extreme_instance, varied_case  # noqa: E402

VARIED_WORK = 5  # tree nodes


def main(count: int, first: int, varied: bool) -> None:
    """Print each failure, their count, and the spread of the gaps. Unless `varied`, odd seeds take `min`."""
    warnings.simplefilter("error", RuntimeWarning)
    failures, gaps = 0, []
    for seed in range(first, first + count):
        instance, utility = varied_case(seed) if varied else (extreme_instance(seed), ("sum", "min")[seed % 2])
        try:
            solution = certified(instance, utility, VARIED_WORK if varied else WORK)
            gaps += [solution.gap] * (solution.upper_bound_bps > 0)
            for check in CHECKS[:1] if varied else CHECKS:
                check(instance, utility, solution, np.random.default_rng(seed))
        except Exception as error:
            failures += 1
            print(f"seed {seed}: {type(error).__name__}: {' '.join(str(error).split())[:200]}", flush=True)
    print(f"{failures} of {count} instances failed. Of the {len(gaps)} with a bound above 0, the gap's median is")
    print(f"{np.median(gaps):.3%} and its mean {np.mean(gaps):.3%}; {np.sum(np.greater(gaps, 0.03))} are above 3%.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=2000)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("--varied", action="store_true")
    main(**vars(parser.parse_args()))
