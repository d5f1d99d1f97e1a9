"""Your own link: relays whose hardware distorts, compared with a proven bound for that system.

The model is that of E. Björnson, M. Matthaiou and M. Debbah, arXiv:1311.2634: each hop adds distortion of κ² times
its signal's power. With one relay, one-way, this is their formula for a variable gain. Two-way, a terminal cancels its
own signal but not that signal's distortion.

From this folder: python ../evaluate.py --scenario swipt --set forwarding=hardware_impairments:Impaired max_selected=1
"""

import numpy as np

from ehrelay.envs import Scenario
from ehrelay.evaluation import evaluate


class Impaired:
    monotone = True  # with one relay selected, no rate falls as its split or power rises

    def __init__(self, kappa=0.1):
        self.kappa = kappa

    def rate_bps(self, constants, gains, direct_gain, split, power_w):
        sent_w = np.array(constants.sent_power_w)  # [terminal]
        kept_w = split * (sent_w @ gains)  # [..., relay]
        unwanted_w = self.kappa**2 * kept_w + constants.relay_noise_w
        amplifier = power_w / (kept_w + unwanted_w)
        path = np.sqrt(amplifier * split * gains.prod(axis=-2)).sum(axis=-1) ** 2
        forwarded_w = amplifier * unwanted_w + self.kappa**2 * power_w
        noise_w = (forwarded_w[..., None, :] * gains).sum(axis=-1) + constants.terminal_noise_w  # [..., terminal]
        return constants.rate_hz * np.log2(1 + sent_w[::-1] * path[..., None] / noise_w)


if __name__ == "__main__":
    scenario = Scenario.load("swipt").replace(relays=2, slots=4, max_selected=1)
    links = {"forwarding": [Impaired(0.05), Impaired(0.2)]}
    print(evaluate(["best-relay", "greedy", "certified,target_gap=0.01"], scenario, episodes=3, sweep=links))
