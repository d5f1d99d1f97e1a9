"""The outage of one two-way relay in Rayleigh fading, against a published closed form (docs/published.md).

The formula is that of M. Matthaiou, A. Papadogiannis, E. Björnson and M. Debbah, "Two-Way Relaying under the Presence
of Relay Transceiver Hardware Impairments", arXiv:1307.2923, for a variable-gain relay with ideal hardware.
"""

import math
from functools import partial

from scipy.special import k1

from ...envs import Scenario
from .checks import OUTAGE, CheckGroup, Outage, outage_checks, publish
from .lab import Lab

THRESHOLD_SNR = 3.0

_POWERS_DBM = range(-10, 21, 5)  # of S1, which take the outage from above 1e-1 to about 1e-4
_S2_BELOW_DB = 2  # unequal powers, so that a mix-up of the terminals would show
_RELAY_BELOW_DB = 3
_FREE_KEYS = (
    "bandwidth_hz",
    "distance_m",
    "carrier_hz",
    "path_loss_exponent",
    "extra_loss_db",
    "relay_noise_dbm",
    "terminal_noise_dbm",
)


def closed_form(scenario: Scenario, terminal: int, snr: float) -> float:
    """The probability that the SNR at a terminal (0 for S1, 1 for S2) is below `snr`, with the relay at full power.

    At S1, with x = `snr`, the relay's power P, the mean gains Ω1 and Ω2, and the modified Bessel function K1:

        a = relay_noise/P2        b = terminal_noise/P        n = ((x + x²)·a·b + x²·b²·P1/P2) / (Ω1·Ω2)
        outage = 1 − 2·exp(−x·(a/Ω2 + b/Ω1 + b·P1/(P2·Ω2)))·sqrt(n)·K1(2·sqrt(n))
    """
    constants, mean_gains = scenario.constants, scenario.sample().mean_gains[:, 0]
    own_gain, other_gain = mean_gains[terminal], mean_gains[1 - terminal]
    own_w, other_w = constants.terminal_power_w[terminal], constants.terminal_power_w[1 - terminal]
    a, b = constants.relay_noise_w / other_w, constants.terminal_noise_w / float(constants.max_relay_power_w)
    root = math.sqrt(((snr + snr**2) * a * b + snr**2 * b**2 * own_w / other_w) / (own_gain * other_gain))
    decay = math.exp(-snr * (a / other_gain + b / own_gain + b * own_w / (other_w * other_gain)))
    return 1 - 2 * decay * root * k1(2 * root)


def at_power(scenario: Scenario, power_dbm: float) -> Scenario:
    """The scenario with S1 sending at this power, and S2 and the relay a little lower."""
    return scenario.replace(
        terminal_power_dbm=power_dbm,
        terminal2_power_dbm=power_dbm - _S2_BELOW_DB,
        max_relay_power_dbm=power_dbm - _RELAY_BELOW_DB,
    )


def outage(lab: Lab) -> None:
    """Each terminal's outage against the power."""
    scenario = lab.formula_scenario("two-way-outage", _FREE_KEYS)
    outages = [
        Outage("simulated at S1", THRESHOLD_SNR, lambda system, snr: closed_form(system, 0, snr), "S1"),
        Outage("simulated at S2", THRESHOLD_SNR, lambda system, snr: closed_form(system, 1, snr), "S2"),
    ]
    checks = outage_checks(lab, "all-on,split=1,power=1", partial(at_power, scenario), _POWERS_DBM, outages)
    title = f"One two-way relay in Rayleigh fading: SNR below {THRESHOLD_SNR:g}"
    publish(lab, title, [CheckGroup(checks, "power of S1 (dBm)", OUTAGE)])
