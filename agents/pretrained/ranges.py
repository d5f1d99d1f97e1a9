"""The scenarios on which the general agent is trained.

Each is drawn by the ratios that decide how a system behaves, such as its SNR, its income over a relay's fixed cost and
its store in slots, and then written as scenario keys. The features carry no unit, so absolute sizes do not matter.
"""

import math
from typing import NamedTuple

import numpy as np

from ...baselines.causal.tuning import draw_episodes, harvest_j
from ...envs import Scenario
from ...envs.system.utility import Utility

Keys = dict[str, object]

_RELAYS = (1, 2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 5, 6, 8, 12)
_NO_LIMIT = 1e6  # a factor that makes P_max or a store as good as infinite
_WEATHER = "pvlib:723170TYA.CSV"
_PILOT_EPISODES = 32  # on which a scenario's harvest is measured before it is scaled


class Timing(NamedTuple):
    """When episodes on measured weather are played. Cutting the trace anew is slow, so scenarios share these."""

    slot_s: float
    slots: int
    start_s: float


class _Dice:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def ratio(self, low: float, high: float) -> float:
        """Uniform in its logarithm."""
        return math.exp(self.between(math.log(low), math.log(high)))


def draw_timing(rng: np.random.Generator) -> Timing:
    """From a few hours to three days, at any time of day."""
    slot_s = float(rng.choice([900, 1800, 1800, 3600, 3600, 3600, 7200]))
    slots = min(max(round(_Dice(rng).ratio(8, 72) * 3600 / slot_s), 4), 96)
    return Timing(slot_s, slots, 3600.0 * int(rng.integers(24)))


def _channel(dice: _Dice) -> Keys:
    keys: Keys = {
        "distance_m": dice.ratio(3, 15) if dice.chance(0.5) else 100.0,  # gains level off within 1 m of a terminal
        "path_loss_exponent": dice.between(2, 3.8) if dice.chance(0.3) else 2.0,
        "fading": "rayleigh" if dice.chance(0.3) else "nakagami" if dice.chance(0.07) else "rician",
        "rician_k_db": dice.between(0, 15),
        "nakagami_m": dice.ratio(0.6, 5),
    }
    if dice.chance(0.3):
        keys["fading_correlation"] = 1 - dice.ratio(0.01, 0.6)
    if dice.chance(0.2):
        keys["gain_error_db"] = dice.ratio(0.5, 6)
    if dice.chance(0.15 if "fading_correlation" in keys else 0.02):
        keys["gain_delay_slots"] = 1
    return keys


def _protocol(dice: _Dice) -> Keys:
    switching = dice.chance(0.2)
    return {
        "harvest_share": dice.between(0.05, 0.7) if switching else 0.0,
        "power_splitting": not dice.chance(0.5 if switching else 0.05),
        "relaying": "one-way" if dice.chance(0.15) else "two-way",
        "charge_efficiency": dice.between(0.5, 1) if dice.chance(0.2) else 1.0,
    }


def _links(dice: _Dice, relays: int, midway_db: float) -> Keys:
    """At least one of: decoding, a direct link, another energy order, `max_selected`, bursts and no fading."""
    keys: Keys = {}
    while not keys:
        if dice.chance(0.55):
            keys["forwarding"] = "decode"
        if dice.chance(0.3):
            keys |= {"relaying": "one-way", "direct_link": "combine" if dice.chance(0.5) else "select"}
            keys["direct_gain_db"] = midway_db  # until the noise is known
        if dice.chance(0.55):
            keys["energy_order"] = "spend-first" if dice.chance(0.55) else "same-slot"
        if relays > 1 and dice.chance(0.5):
            keys["max_selected"] = 1 if relays == 2 or dice.chance(0.8) else 2
        if dice.chance(0.25):
            keys |= {"renewable": "bernoulli", "renewable_probability": dice.ratio(0.02, 0.7), "trace_path": ""}
        if dice.chance(0.06):
            keys["fading"] = "none"
    return keys | ({"relaying": "one-way"} if dice.chance(0.3) else {})


def _sources(dice: _Dice, timing: Timing, received_dbm: float) -> Keys:
    """The episode's length, and the shape of each harvest."""
    keys: Keys = {"slot_s": 1.0, "slots": round(dice.ratio(4, 30) if dice.chance(0.85) else dice.ratio(30, 100))}
    if dice.chance(0.25):
        keys |= {"sensitivity_dbm": received_dbm - dice.between(1, 15), "harvester": "saturating"}
        keys["saturation_dbm"] = received_dbm + dice.between(0, 12)
    if dice.chance(0.3):
        return (
            keys
            | timing._asdict()
            | {"renewable": "trace", "trace_path": _WEATHER, "shading_min": dice.between(0.2, 0.9)}
        )
    spread = dice.ratio(0.1, 2)
    return keys | {
        "renewable_mean_w": 1.0,
        "renewable_std_w": spread,
        "renewable_max_w": 1 + spread * dice.ratio(0.5, 4),
    }


def draw_scenario(rng: np.random.Generator, timing: Timing, utility: Utility) -> Scenario:
    """One training scenario. Under `min` fewer are starved, since an episode that must be lost teaches little."""
    dice, relays = _Dice(rng), int(rng.choice(_RELAYS))
    channel, second_db = _channel(dice), dice.between(-8, 8) if dice.chance(0.15) else 0.0
    midway_db = 10 * math.log10(Scenario.from_dict(channel).midway_gain)
    received_dbm = 30 + midway_db + 3
    pilot = Scenario.from_dict(
        {"relays": relays, "terminal_power_dbm": 30.0, "terminal2_power_dbm": 30 + second_db, "rf_efficiency": 0.5}
        | channel
        | _protocol(dice)
        | _sources(dice, timing, received_dbm)
        | (_links(dice, relays, midway_db) if dice.chance(0.35) else {})
    )

    # The RF harvest is the unit of energy; the renewable source is scaled to its share.
    batch = draw_episodes(pilot, "train", _PILOT_EPISODES)
    renewable_j = float(batch["renewable_w"].mean()) * pilot.constants.record.renewable_share * pilot.slot_s + 1e-30
    rf_j = max(float(harvest_j(batch).mean()) - renewable_j, 1e-9)
    has_rf = dice.chance(0.2 if pilot.trace_path else 0.65)
    wanted_j = rf_j * (0.0 if has_rf and dice.chance(0.1) else dice.ratio(0.05, 3))
    factor = min(wanted_j / renewable_j, 1e6)
    income_j = relays * (rf_j * has_rf + wanted_j)

    least = 0.9 if utility.least_counts else 0.3
    need_j = income_j / (dice.ratio(least, 6) if dice.chance(0.75) else dice.ratio(0.15, 60))
    typical_j = max(income_j - need_j, need_j / 2) / 2  # of sending
    most_j = typical_j * (dice.ratio(0.1, 30) if dice.chance(0.9) else _NO_LIMIT)
    slot_j = need_j + min(typical_j, most_j)
    # A store for measured weather must last the night.
    night = 43200 / pilot.slot_s / relays if pilot.trace_path else 1.0
    capacity_j = slot_j * (max(night, 1.0) * dice.ratio(0.7, 8) + dice.ratio(1, 15))
    initial_j = min(slot_j * dice.ratio(0.9, 4) * max(night, 1.0), capacity_j * dice.between(0.7, 1))
    if dice.chance(0.2):
        initial_j = capacity_j * dice.between(0.3, 1)
    if dice.chance(0.1):
        capacity_j *= _NO_LIMIT
        initial_j *= dice.ratio(1, 1000) if dice.chance(0.3) else 1.0
    snr_db = dice.between(0, 28) if dice.chance(0.65) else dice.between(-12, 55)
    typical_dbm = 30 + 10 * math.log10(min(typical_j, most_j) / pilot.constants.amplifier_j_per_w)

    unevenness = 0.45 if dice.chance(0.2) else 0.0

    def each(value: float | np.ndarray) -> np.ndarray:
        return value * np.exp(rng.normal(0, unevenness * dice.chance(0.5), relays))

    capacities_j, means = each(capacity_j), each(factor)
    per_relay = {
        "capacity_j": capacities_j,
        "initial_j": np.minimum(each(initial_j), capacities_j),
        "static_power_w": each(need_j / pilot.slot_s * (1e-3 if dice.chance(0.05) else 1.0)),
        "max_relay_power_dbm": 30 + 10 * np.log10(each(most_j / pilot.constants.amplifier_j_per_w)),
        "leakage_j": each(need_j * dice.ratio(0.002, 0.15) / math.sqrt(relays)),
        "idle_power_w": each(need_j / pilot.slot_s * dice.ratio(0.001, 0.15) / math.sqrt(relays)),
        "panel_area_m2": means * pilot.panel_area_m2,
        "renewable_mean_w": means * pilot.renewable_mean_w,
    }
    noise_dbm = typical_dbm + midway_db - 3 - snr_db
    if pilot.constants.hears_directly:  # from useless to nearly as good as a relay
        pilot = pilot.replace(direct_gain_db=noise_dbm - 30 + snr_db - dice.between(0, 20))
    return pilot.replace(
        **{name: tuple(values) if np.ptp(values) else values[0] for name, values in per_relay.items()},
        receive_power_w=0.0,
        rf_efficiency=pilot.rf_efficiency * has_rf,
        renewable_std_w=factor * pilot.renewable_std_w,
        renewable_max_w=factor * pilot.renewable_max_w,
        terminal_noise_dbm=noise_dbm,
        relay_noise_dbm=30 + midway_db - snr_db - dice.between(-6, 22),
    )
