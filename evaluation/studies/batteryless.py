"""Relays that forward with what they harvest in the same slot, against integrals (docs/published.md).

`selection` is Fig. 3 of N. T. Do, D. B. da Costa, T. Q. Duong, V. N. Q. Bao and B. An, "Exploiting Direct Links in
Multiuser Multirelay SWIPT Cooperative Networks With Opportunistic Scheduling", IEEE Trans. Wireless Commun. 16(8),
2017, for one destination. `batteryless` is the textbook figure of one such relay's throughput.
"""

import math
from functools import partial

from ...envs import Scenario
from .checks import OUTAGE, Check, CheckGroup, Outage, outage_checks, publish, rate_points
from .lab import Lab
from .two_hops import two_hop_outage

THRESHOLD_SNR = 3.0
SELECTION_SPLIT = 0.5

_LINKS = ("amplify", "decode")
_THROUGHPUT = "throughput (bit/s/Hz)"
_FREE_KEYS = ("mean_gains_db", "rf_efficiency")
_SPLITS = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98)
_SHARES = (0.01, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)


def relay_outage(scenario: Scenario, snr: float, split: float, relay: int = 0) -> float:
    """The probability that a battery-less relay gives S2 an SNR below x = `snr`, in Rayleigh fading.

        P  = rf_efficiency·P1·g1·(1 − β + 2α/(1 − α))        all that it harvests
        s1 = β·P1·g1 / relay_noise        s2 = P·g2 / terminal_noise

    decode needs s1 ≥ x and s2 ≥ x. amplify needs s1·s2/(s1 + s2 + 1) ≥ x, which is s2 ≥ x·(s1 + 1)/(s1 − x).
    """
    k = scenario.constants
    first_gain, second_gain = scenario.sample().mean_gains[:, relay]
    received_w = k.terminal_power_w[0] * first_gain
    harvested_share = 1 - split + 2 * k.harvest_share / (1 - k.harvest_share)
    power_w = k.rf_efficiency * received_w * harvested_share
    mean_s1 = split * received_w / k.relay_noise_w
    mean_s2 = power_w * second_gain / k.terminal_noise_w
    if mean_s2 == 0:
        return 1.0

    def least_second(gain: float) -> float:
        s1 = mean_s1 * gain
        least_s2 = snr if scenario.forwarding == "decode" else snr * (s1 + 1) / (s1 - snr)
        return least_s2 / (mean_s2 * gain)

    return two_hop_outage(snr / mean_s1, least_second)


def selection_outage(scenario: Scenario, snr: float) -> float:
    """The direct link and every relay must fail: outage = (1 − exp(−x / mean direct SNR))·Π relay_outage."""
    k = scenario.constants
    assert scenario.direct_gain_db is not None
    direct_snr = k.terminal_power_w[0] * 10 ** (scenario.direct_gain_db / 10) / k.terminal_noise_w
    relays_fail = math.prod(relay_outage(scenario, snr, SELECTION_SPLIT, relay) for relay in range(scenario.relays))
    return -math.expm1(-snr / direct_snr) * relays_fail


def throughput(scenario: Scenario, split: float) -> float:
    """In bit/s/Hz: R·(1 − outage), where the target R takes the SNR x = 2^(2R/(1 − α)) − 1."""
    assert scenario.target_rate_bps is not None
    target = scenario.target_rate_bps / scenario.bandwidth_hz
    return target * (1 - relay_outage(scenario, 2 ** (2 * target / (1 - scenario.harvest_share)) - 1, split))


def at_snr(scenario: Scenario, snr_db: float) -> Scenario:
    """The scenario with S1's power this far above the noise."""
    return scenario.replace(terminal_power_dbm=scenario.terminal_noise_dbm + snr_db)


def selection(lab: Lab) -> None:
    """The outage of the best relay or the direct link, against the SNR."""
    scenario = lab.formula_scenario("relay-selection", [*_FREE_KEYS, "relays", "direct_gain_db"])
    policy = f"best-relay,split={SELECTION_SPLIT},power=1"
    snrs_db: list[float] = lab.pick([-10, -5, 0], [-10, -7.5, -5, -2.5, 0, 2.5, 5])
    checks = []
    for link in _LINKS:
        scenario_at = partial(at_snr, scenario.replace(forwarding=link))
        checks += outage_checks(lab, policy, scenario_at, snrs_db, [Outage(link, THRESHOLD_SNR, selection_outage)])
    title = f"The best relay or the direct link: SNR below {THRESHOLD_SNR:g}"
    publish(lab, title, [CheckGroup(checks, "power of S1 over the noise (dB)", OUTAGE)])


def _by_split(lab: Lab, scenario: Scenario, episodes: int) -> Check:
    policies = {f"{split:g}": f"all-on,split={split},power=1" for split in _SPLITS}
    results = lab.evaluate_unkept("splits", policies, scenario, episodes=episodes)
    return Check(
        str(scenario.forwarding), partial(throughput, scenario), rate_points(results.summary, _SPLITS, scenario)
    )


def _by_share(lab: Lab, scenario: Scenario, episodes: int) -> Check:
    switching = scenario.replace(power_splitting=False)
    policy = {"relay": "all-on,power=1"}
    results = lab.evaluate_unkept("shares", policy, switching, episodes=episodes, sweep={"harvest_share": _SHARES})

    def formula(share: float) -> float:
        return throughput(switching.replace(harvest_share=share), split=1)

    return Check(str(scenario.forwarding), formula, rate_points(results.summary, _SHARES, scenario))


def batteryless(lab: Lab) -> None:
    """One relay's throughput against its split, and against the time-switching share."""
    scenario = lab.formula_scenario("battery-less", [*_FREE_KEYS, "terminal_power_dbm", "target_rate_bps"])
    links = [scenario.replace(forwarding=link) for link in _LINKS]
    episodes = lab.count(500, 5000)
    by_split = [_by_split(lab, each, episodes) for each in links]
    by_share = [_by_share(lab, each, episodes) for each in links]
    groups = [
        CheckGroup(by_split, "split β, kept for information", _THROUGHPUT, "power splitting"),
        CheckGroup(by_share, "time-switching share α", _THROUGHPUT, "time switching"),
    ]
    publish(lab, "One battery-less relay in Rayleigh fading", groups)
