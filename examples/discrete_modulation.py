"""Your own utility: radios with a few modulations, for which a rate counts only up to the highest that it supports.

From this folder: python ../evaluate.py --scenario swipt --set max_selected=1 --utility discrete_modulation:modulated
"""

import numpy as np

from ehrelay.envs import Scenario
from ehrelay.evaluation import evaluate

# Silence, BPSK, QPSK, 16-QAM, 64-QAM and 256-QAM, at the 1 Msymbol/s that two phases leave of 2 MHz.
MODES_BPS = 1e6 * np.array([0, 1, 2, 4, 6, 8])


def modulated(rate_bps):
    """A slot's worth [...] for its rates [..., terminal]. It never falls as a rate rises."""
    return MODES_BPS[np.searchsorted(MODES_BPS, rate_bps, side="right") - 1].sum(axis=-1)


if __name__ == "__main__":
    scenario = Scenario.load("swipt").replace(relays=2, slots=4, max_selected=1)
    print(evaluate(["best-relay", "greedy", "certified,target_gap=0.01"], scenario, modulated, episodes=3))
