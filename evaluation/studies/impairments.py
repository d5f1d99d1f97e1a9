"""The outage of one relay with ideal and with impaired hardware, against published formulas (docs/published.md).

They are those of E. Björnson, M. Matthaiou and M. Debbah, "A New Look at Dual-Hop Relaying: Performance Limits with
Hardware Impairments", arXiv:1311.2634, Figs. 2 and 3. With the hops' SNRs s1 and s2, and the impairment level κ:

    amplify    SNR = s1·s2 / ((2κ² + κ⁴)·s1·s2 + (1 + κ²)·(s1 + s2) + 1)
    decode     SNR = min over both hops of s / (κ²·s + 1)
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...envs import Constants, Scenario
from .checks import OUTAGE, Check, CheckGroup, Outage, outage_checks, publish
from .lab import Lab
from .two_hops import two_hop_outage

THRESHOLD_SNRS = (3.0, 31.0)
KAPPAS = (0.0, 0.1)


@dataclass(frozen=True)
class ImpairedLink:
    """The formulas above as an own link, for one relay and one-way relaying. `forwarding` is amplify or decode."""

    forwarding: str
    kappa: float

    def rate_bps(
        self, constants: Constants, gains: np.ndarray, direct_gain: np.ndarray, split: np.ndarray, power_w: np.ndarray
    ) -> np.ndarray:
        """See `Link.rate_bps`."""
        s1 = constants.sent_power_w[0] * split * gains[..., 0, :] / constants.relay_noise_w
        s2 = power_w * gains[..., 1, :] / constants.terminal_noise_w
        k2 = self.kappa**2
        if self.forwarding == "decode":
            snr = np.minimum(s1 / (k2 * s1 + 1), s2 / (k2 * s2 + 1))
        else:
            snr = s1 * s2 / ((2 * k2 + k2**2) * s1 * s2 + (1 + k2) * (s1 + s2) + 1)
        return constants.rate_hz * np.log2(1 + snr).repeat(2, axis=-1)


def impaired_outage(scenario: Scenario, snr: float, forwarding: str, kappa: float) -> float:
    """The probability of an SNR below x = `snr`, where both hops have the scenario's mean gain as their mean SNR.

    amplify needs s2 ≥ x·(c·s1 + 1) / (d·s1 − x·c), with c = 1 + κ² and d = 1 − x·(2κ² + κ⁴).
    decode needs s ≥ x / (1 − κ²·x) on each hop.
    """
    mean = scenario.midway_gain
    c = 1 + kappa**2
    d = 1 - snr * (kappa**2 if forwarding == "decode" else 2 * kappa**2 + kappa**4)
    if d <= 0:  # the distortion alone keeps the SNR below x
        return 1.0
    if forwarding == "decode":
        least = snr / d / mean
        return two_hop_outage(least, lambda _: least, scenario.nakagami_m)

    def least_second(gain: float) -> float:
        return snr * (c * mean * gain + 1) / (d * mean * gain - snr * c) / mean

    return two_hop_outage(snr * c / d / mean, least_second, scenario.nakagami_m)


def _checks(lab: Lab, scenario: Scenario, forwarding: str, kappa: float) -> list[Check]:
    """One for each threshold. Ideal hardware is played on the built-in link."""
    linked = scenario.replace(forwarding=ImpairedLink(forwarding, kappa) if kappa else forwarding)
    formula = partial(impaired_outage, forwarding=forwarding, kappa=kappa)
    outages = [Outage(f"x = {snr:g}, κ = {kappa:g}", snr, formula) for snr in THRESHOLD_SNRS]
    means_db = lab.pick([10, 15, 20], [10, 15, 20, 25, 30])
    return outage_checks(lab, "all-on,power=1", lambda db: linked.replace(mean_gains_db=db), means_db, outages)


def impairments(lab: Lab) -> None:
    """The outage against the hops' mean SNR, with a panel for each kind of forwarding."""
    scenario = lab.formula_scenario("dual-hop", ["nakagami_m"])
    groups = []
    for forwarding in ("amplify", "decode"):
        checks = [check for kappa in KAPPAS for check in _checks(lab, scenario, forwarding, kappa)]
        groups.append(CheckGroup(checks, "mean SNR of each hop (dB)", OUTAGE, forwarding))
    publish(lab, "One relay with impairments κ: SNR below x", groups)
