"""The outage with impaired hardware of Björnson, Matthaiou and Debbah, arXiv:1311.2634, Figs. 2 and 3, at κ = 0.1.

The expected values are this project's evaluation of their formulas. `python FILE` prints all rows, from longer runs.
"""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

from ehrelay.envs import Scenario
from ehrelay.evaluation import evaluate

Impaired = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "hardware_impairments.py"))["Impaired"]


class ImpairedDecoding:
    """For one relay, one-way."""

    def rate_bps(self, constants, gains, direct_gain, split, power_w):
        up = constants.sent_power_w[0] * split * gains[..., 0, :] / constants.relay_noise_w
        snr = np.minimum(up, power_w * gains[..., 1, :] / constants.terminal_noise_w)
        return constants.rate_hz * np.log2(1 + snr / (0.1**2 * snr + 1)).repeat(2, axis=-1)


LINKS = {"amplify": Impaired(0.1), "decode": ImpairedDecoding()}
COLUMNS = [(3, 10), (3, 20), (3, 30), (31, 20), (31, 30)]  # the threshold SNR, and each hop's mean SNR in dB
OUTAGES = {
    "amplify": [0.46894, 4.7476e-3, 4.2136e-5, 0.94777, 3.3639e-2],
    "decode": [0.23970, 3.6686e-3, 3.8103e-5, 0.40245, 7.5917e-3],
}
ROWS = [(link, *column, outage) for link in LINKS for column, outage in zip(COLUMNS, OUTAGES[link], strict=True)]


def simulated(link, threshold, mean_db, episodes, slots):
    """One relay midway, with ample energy."""
    base = Scenario(relays=1, slots=slots, positions_m=[[0, 0]], fading="nakagami", nakagami_m=2, relaying="one-way")
    power_dbm = base.relay_noise_dbm + mean_db - 10 * math.log10(base.midway_gain)
    scenario = base.replace(
        forwarding=LINKS[link],
        terminal_power_dbm=power_dbm,
        max_relay_power_dbm=power_dbm,
        capacity_j=1e6,
        initial_j=1e6,
        target_rate_bps=base.constants.rate_hz * math.log2(1 + threshold),
    )
    return evaluate(["all-on,split=1,power=1"], scenario, "throughput", episodes).summary.iloc[0]


@pytest.mark.parametrize(("link", "threshold", "mean_db", "outage"), [row for row in ROWS if row[-1] > 1e-3])
def test_the_published_outage_is_inside_the_interval(link, threshold, mean_db, outage):
    row = simulated(link, threshold, mean_db, episodes=5000, slots=20)
    assert row["outage_low"] < outage < row["outage_high"]
    assert row["outage_high"] - row["outage_low"] < min(outage / 2, 0.01)


if __name__ == "__main__":
    for *case, outage in ROWS:
        row = simulated(*case, episodes=400_000 if outage < 1e-3 else 50_000, slots=20)
        print(*case, outage, "{outage:.5g} [{outage_low:.5g}, {outage_high:.5g}]".format(**row))
