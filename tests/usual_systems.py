"""Small systems with decode-and-forward, a direct link, the energy orders and settings as papers state them."""

from ehrelay.envs import Scenario

_SWIPT = Scenario.load("swipt").replace(relays=2, slots=6, initial_j=1.2e-5, target_rate_bps=2e6)
_UNIT_NOISE = _SWIPT.replace(
    **dict.fromkeys(("static_power_w", "receive_power_w", "idle_power_w", "leakage_j", "initial_j"), 0.0),
    **dict.fromkeys(("terminal_power_dbm", "relay_noise_dbm", "terminal_noise_dbm"), 30.0),
    slot_s=1.0,
    bandwidth_hz=1.0,
    target_rate_bps=0.8,
    mean_gains_db=[15.0, 5.0],
    relaying="one-way",
    renewable_efficiency=0.0,
    max_relay_power_dbm=150.0,
)
_NO_BATTERY = _UNIT_NOISE.replace(energy_order="same-slot", capacity_j=0.0)
_BURSTS = {"renewable": "bernoulli", "renewable_probability": 0.4, "renewable_max_w": 3.0, "renewable_efficiency": 1.0}

USUAL = {
    "decode": _SWIPT.replace(forwarding="decode"),
    "direct": _SWIPT.replace(relaying="one-way", direct_link="combine", direct_gain_db=-108.0, target_rate_bps=3e6),
    "same-slot": _SWIPT.replace(energy_order="same-slot", initial_j=2e-6, harvester="logistic"),
    "no battery": _NO_BATTERY,
    "no battery, decode": _NO_BATTERY.replace(
        forwarding="decode", max_selected=1, direct_link="select", direct_gain_db=-3.0, gain_error_db=1.0
    ),
    "no battery, bursts": _NO_BATTERY.replace(**_BURSTS, rf_efficiency=0.0, static_power_w=1.5, forwarding="decode"),
    "bursts": _UNIT_NOISE.replace(
        **_BURSTS, energy_order="spend-first", capacity_j=3.0, initial_j=3.0, rf_efficiency=0.0, fading="none"
    ),
}
