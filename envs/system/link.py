"""The link of a system, built in or the user's own, on batches of actions. It turns gains and actions into rates.

Code that must work for any system gets its rates here, and so knows no formula. The arguments are those of `Link`.
"""

from typing import NamedTuple

import numpy as np

from ...support.errors import InputError, check_output
from ...support.jit import inline_kernel, tight_kernel
from . import amplify, decode
from .constants import Constants, Link
from .radio import rate_bps
from .record import System, boxed


class Channel(NamedTuple):
    """The power gains that decide the rates of some slots, which may be of one episode or of many."""

    gains: np.ndarray  # [slot, terminal, relay]
    direct_gain: np.ndarray | None = None  # [slot], between the terminals; needed only with a direct link

    def take(self, slots: np.ndarray | slice) -> "Channel":
        """Some of the slots, given as an index."""
        return Channel(self.gains[slots], None if self.direct_gain is None else self.direct_gain[slots])

    def heard_gain(self, constants: Constants) -> np.ndarray:
        """The direct gains [slot] that the system makes use of: 0 if it has no direct link."""
        if not constants.hears_directly:
            return np.zeros(len(self.gains))
        if self.direct_gain is None:
            raise InputError(f'direct_link = "{constants.direct_link}" needs the direct gain of each slot')
        return np.ascontiguousarray(self.direct_gain, float)


@inline_kernel
def built_in_rates_bps(
    k: System, gains: np.ndarray, direct_gain: float, split: np.ndarray, power_w: np.ndarray
) -> tuple[float, float]:
    """The rates at S1 and S2 in one slot. The direct link has the SNR d = P1·direct_gain / terminal_noise.

    S2 adds d to what the relays bring if it combines, and never gets less than d alone gives.
    """
    direct = k.power1_w * direct_gain / k.terminal_noise_w
    added = direct if k.combines else 0.0
    if k.decodes:
        rate1, rate2 = decode.rates_bps(k, gains, split, power_w, added)
        return rate1, max(rate2, rate_bps(k, direct)) if direct > 0.0 else rate2
    snr1, snr2 = amplify.snrs(k, gains, split, power_w)
    return rate_bps(k, snr1), rate_bps(k, max(snr2 + added, direct))


@tight_kernel
def _built_in_rates(
    system: np.ndarray,
    gains: np.ndarray,
    direct_gain: np.ndarray,
    split: np.ndarray,
    power_w: np.ndarray,
    out: np.ndarray,
) -> None:
    k: System = system[0]
    for i in range(out.shape[0]):
        for action in range(out.shape[1]):
            rates = built_in_rates_bps(k, gains[i], direct_gain[i], split[i, action], power_w[i, action])
            out[i, action, 0], out[i, action, 1] = rates


def _own_rates_bps(
    link: Link, constants: Constants, channel: Channel, split: np.ndarray, power_w: np.ndarray
) -> np.ndarray:
    """Call the user's link on copies with one leading axis, and check what it returns.

    That axis runs fastest in memory, since numpy is several times slower along the short axes of terminals and relays.
    """
    slots, actions, relays = split.shape
    count = slots * actions
    each_gains = np.empty((relays, 2, slots, actions))
    each_gains[...] = channel.gains.T[..., None]
    rates_bps = link.rate_bps(
        constants,
        each_gains.reshape(relays, 2, count).T,
        channel.heard_gain(constants).repeat(actions),
        np.array(split.reshape(count, relays), order="F"),
        np.array(power_w.reshape(count, relays), order="F"),
    )
    try:
        rates_bps = check_output(f"{type(link).__qualname__}.rate_bps", rates_bps, (count, 2))
    except InputError as error:
        hint = "a rate must be finite and at least 0, also where relays are idle, with a split and a power of 0"
        if np.shape(rates_bps) != (count, 2):
            hint = "return the rates [..., terminal] in bit/s"
        raise InputError(f"{error}: {hint}") from None
    if constants.one_way:
        rates_bps[:, 0] = 0.0
    return rates_bps.reshape(slots, actions, 2)


def action_rates_bps(constants: Constants, channel: Channel, split: np.ndarray, power_w: np.ndarray) -> np.ndarray:
    """The rates [slot, action, terminal] of several actions in each of some slots.

    Args:
        constants: of the system.
        channel: of the slots.
        split: [slot, action, relay], 0 where a relay is idle.
        power_w: the same.
    """
    if not isinstance(constants.forwarding, str):
        return _own_rates_bps(constants.forwarding, constants, channel, split, power_w)
    out = np.empty((*split.shape[:2], 2))
    gains, split, power_w = map(np.ascontiguousarray, (channel.gains, split, power_w))
    _built_in_rates(boxed(constants.record), gains, channel.heard_gain(constants), split, power_w, out)
    return out


def rates_bps(constants: Constants, channel: Channel, split: np.ndarray, power_w: np.ndarray) -> np.ndarray:
    """The rates [slot, terminal] of one action [slot, relay] in each slot."""
    return action_rates_bps(constants, channel, split[:, None], power_w[:, None])[:, 0]


def silent_rates_bps(constants: Constants, channel: Channel) -> np.ndarray:
    """The rates [slot, terminal] when no relay is selected. They need not be 0: the terminals may hear each other."""
    idle = np.zeros(channel.gains.shape[::2])
    return rates_bps(constants, channel, idle, idle)


def alone_rates_bps(
    constants: Constants, channel: Channel, split: np.ndarray | float, power_w: np.ndarray | float
) -> np.ndarray:
    """The rates [slot, relay, terminal] of each relay if it alone is selected, with splits and powers [slot, relay]."""
    slots, _, relays = channel.gains.shape
    if not constants.own_link:  # a built-in link treats all relays alike, so each can be a network of its own
        actions = np.empty((2, slots, relays))
        actions[0], actions[1] = split, power_w
        one_each = Channel(channel.gains.swapaxes(1, 2).reshape(-1, 2, 1), channel.heard_gain(constants).repeat(relays))
        return action_rates_bps(constants, one_each, *actions.reshape(2, -1, 1, 1)).reshape(slots, relays, 2)
    own = np.arange(relays)
    actions = np.zeros((2, slots, relays, relays))
    actions[0][:, own, own] = split
    actions[1][:, own, own] = power_w
    return action_rates_bps(constants, channel, *actions)
