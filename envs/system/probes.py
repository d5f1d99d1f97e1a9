"""A user's own link and utility are known by what they compute on fixed inputs, the probes.

The outputs tell whether the code or a parameter has changed, wherever that parameter is kept. They also show whether a
slot's value depends on that slot alone, which the envs, the solvers and the bounds all assume.
"""

from collections.abc import Callable

import numpy as np

from ...support.errors import InputError
from ...support.fingerprint import code_digest
from .constants import Constants
from .link import Channel, rates_bps
from .utility import Own, Utility

_PROBED_SLOTS = 2048  # for each range of inputs, so that a step that moves by 1% is almost surely met
_PROBED_VALUES = 65_536  # slots times relays: large networks get fewer slots
_CHECKED_SLOTS = 256  # for the check that slots are independent, which every env makes
_ROUNDING = 1e-5  # as a share of the largest output: single precision may round differently in another batch


def _decades(rng: np.random.Generator, shape: tuple[int, ...], low: float, high: float) -> np.ndarray:
    """Numbers from 10^low to 10^high, spread evenly in decibels."""
    return 10 ** (low + (high - low) * rng.random(shape))


def _probe_actions(constants: Constants, slots: int, relays: int) -> tuple[np.ndarray, np.ndarray]:
    """Splits and powers [slot, relay] that the physics allows. Half of the slots have one relay, and a few none."""
    rng, shape = np.random.default_rng(0), (slots, relays)
    count = np.ceil(rng.random(slots) * constants.most_selected(relays))
    count[::2], count[::32] = 1, 0
    selected = rng.random(shape).argsort(axis=1) < count[:, None]
    # A tenth of the splits and powers are at their limits. The other powers span 80 dB, and most are near the top.
    split = np.minimum(1.1 * rng.random(shape), 1.0) if constants.power_splitting else np.ones(shape)
    power_w = constants.max_relay_power_w * 10 ** (-8 * np.maximum(1.1 * rng.random(shape) - 0.1, 0.0) ** 2)
    return selected * split, selected * power_w


def _probe_channels(constants: Constants, typical: Channel, slots: int) -> list[Channel]:
    """The typical gains as they are, and within ±20 dB; and gains for every first-hop SNR from −20 to 80 dB."""
    rng = np.random.default_rng(1)
    gains = typical.gains[np.arange(slots) % len(typical.gains)]
    direct_gain = np.resize(typical.heard_gain(constants), slots)
    at_0_db = constants.relay_noise_w / constants.terminal_power_w[0]
    return [
        Channel(gains, direct_gain),
        Channel(gains * _decades(rng, gains.shape, -2, 2), direct_gain * _decades(rng, (slots,), -2, 2)),
        Channel(at_0_db * _decades(rng, gains.shape, -2, 8), at_0_db * _decades(rng, (slots,), -2, 4)),
    ]


def _probe_rates(constants: Constants, slots: int) -> list[np.ndarray]:
    """Rates [slot, terminal] from 0.1 to 10 bit/s/Hz, and from 1e-6 to 30 bit/s/Hz. Some are 0."""
    rng = np.random.default_rng(2)
    probes = [constants.bandwidth_hz * _decades(rng, (slots, 2), *span) for span in ((-1, 1), (-6, 1.5))]
    for rate_bps in probes:
        rate_bps[::16] = rate_bps[::7, 1] = 0.0
        rate_bps[:, 0] *= not constants.one_way
    return probes


def _tried(function: Callable[..., np.ndarray], *arguments: object) -> np.ndarray:
    """The output, or an empty array: a formula need not hold for inputs that no episode brings."""
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except Exception:
        return np.empty(0)


def link_digest(constants: Constants, typical: Channel) -> str:
    """The `code_digest` of an own link, on gains like those of some typical slots."""
    relays = typical.gains.shape[2]
    slots = min(_PROBED_SLOTS, _PROBED_VALUES // relays)
    actions = _probe_actions(constants, slots, relays)
    outputs = [_tried(rates_bps, constants, each, *actions) for each in _probe_channels(constants, typical, slots)]
    return code_digest(constants.forwarding, [*outputs, np.array(constants.monotone)])


def utility_digest(constants: Constants, utility: Utility) -> str:
    """The `code_digest` of an own utility, on rates that suit the bandwidth."""
    probes = _probe_rates(constants, _PROBED_SLOTS)
    return code_digest(utility.given, [_tried(utility.worth_bps, constants, rate_bps) for rate_bps in probes])


def _check_independent(name: str, compute: Callable[[np.ndarray], np.ndarray], orders: list[np.ndarray]) -> None:
    """`compute` gives the outputs of the probed slots with some numbers. Each must be the same in any order."""
    slots = np.arange(_CHECKED_SLOTS)
    if not (first := _tried(compute, slots)).size:
        return
    for order in (slots, *orders):
        if (again := _tried(compute, order)).size and abs(again - first[order]).max() > _ROUNDING * first.max():
            cause = "from one call to the next" if order is slots else "with the other slots of a call"
            raise InputError(
                f"{name} changes {cause}: a slot's value must depend on that slot alone, "
                "with no memory and no random draws"
            )


def check_slots_independent(constants: Constants, typical: Channel, utility: Utility) -> None:
    """Refuse an own link or utility that remembers earlier calls, or that reads other slots."""
    if not constants.own_link and not isinstance(utility, Own):
        return
    shuffled = np.random.default_rng(3).permutation(_CHECKED_SLOTS)
    orders = [shuffled, shuffled[:7], shuffled[7:8], shuffled[8:9]]
    if constants.own_link:
        split, power_w = _probe_actions(constants, _CHECKED_SLOTS, typical.gains.shape[2])
        channel = _probe_channels(constants, typical, _CHECKED_SLOTS)[1]
        _check_independent(
            f"what {type(constants.forwarding).__qualname__}.rate_bps returns",
            lambda slots: rates_bps(constants, channel.take(slots), split[slots], power_w[slots]),
            orders,
        )
    if isinstance(utility, Own):
        for rate_bps in _probe_rates(constants, _CHECKED_SLOTS):
            _check_independent(
                f"what the utility {utility.label} returns",
                lambda slots, rate_bps=rate_bps: utility.worth_bps(constants, rate_bps[slots]),  # type: ignore[misc]
                [*orders, shuffled.reshape(16, -1)],  # it is also given [episode, slot, terminal]
            )
