"""`solve_selection` beside the plain cvxpy version and the cvxpy reference, on the same random selections."""

import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from plain_gp import solve_plainly

from ehrelay.baselines import solve_selection
from ehrelay.envs import Scenario

OPTIONS = {
    "harvest_share": 0.2,
    "relaying": "one-way",
    "charge_efficiency": 0.8,
    "capacity_j": [2e-5, 4e-5, 4e-5, 8e-5],
}
SCENARIOS = {name: Scenario.load(name) for name in ("zigbee", "swipt")}
SCENARIOS["swipt with every option"] = SCENARIOS["swipt"].replace(**OPTIONS)


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    value = function(*arguments, **options)
    return time.perf_counter() - start, value


def main(selections: int = 3) -> None:
    warnings.simplefilter("ignore", UserWarning)  # cvxpy advises vectorising the plain version
    small, selected = Scenario(relays=2, slots=2).sample(), np.ones((2, 2), bool)
    solve_plainly(small, selected)  # the warm-up
    solve_selection(small, selected, backend="cvxpy")
    for name, scenario in SCENARIOS.items():
        rng, rows = np.random.default_rng(0), []
        for episode in range(selections):
            instance = scenario.sample(1, "test", episode)
            selected = rng.random((scenario.slots, scenario.relays)) < 0.5
            plain_s, plain_bps = timed(solve_plainly, instance, selected)
            reference_s, _ = timed(solve_selection, instance, selected, backend="cvxpy")
            runs = [timed(solve_selection, instance, selected) for _ in range(9)]
            tuned_s = statistics.median(seconds for seconds, _ in runs)
            rows.append((tuned_s, reference_s, plain_s, abs(runs[0][1].utility_bps / plain_bps - 1)))
        tuned_s, reference_s, plain_s, _ = np.mean(rows, axis=0)
        print(
            f"{name}: tuned {tuned_s * 1e3:.2f} ms, reference {reference_s * 1e3:.0f} ms, plain {plain_s:.2f} s, "
            f"{plain_s / tuned_s:.0f}x; utilities differ by at most {max(row[3] for row in rows):.4%}"
        )


if __name__ == "__main__":
    main()
