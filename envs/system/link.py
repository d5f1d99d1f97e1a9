"""The link of a system, built in or the user's own, on batches of actions. It turns gains and actions into rates.

Code that must work for any system gets its rates here, and so knows no formula. The arguments are those of `Link`.
"""

import numpy as np

from ...support.errors import InputError, check_output
from ...support.jit import tight_kernel
from . import amplify
from .constants import Constants, Link
from .radio import rate_bps
from .record import System, boxed


@tight_kernel
def _built_in_rates(
    system: np.ndarray, gains: np.ndarray, split: np.ndarray, power_w: np.ndarray, out: np.ndarray
) -> None:
    k: System = system[0]
    for i in range(out.shape[0]):
        for action in range(out.shape[1]):
            snr1, snr2 = amplify.snrs(k, gains[i], split[i, action], power_w[i, action])
            out[i, action, 0] = rate_bps(k, snr1)
            out[i, action, 1] = rate_bps(k, snr2)


def _own_rates_bps(
    link: Link, constants: Constants, gains: np.ndarray, split: np.ndarray, power_w: np.ndarray
) -> np.ndarray:
    """Call the user's link on copies with one leading axis, and check what it returns.

    That axis runs fastest in memory, since numpy is several times slower along the short axes of terminals and relays.
    """
    slots, actions, relays = split.shape
    count = slots * actions
    each_gains = np.empty((relays, 2, slots, actions))
    each_gains[...] = gains.T[..., None]
    rates_bps = link.rate_bps(
        constants,
        each_gains.reshape(relays, 2, count).T,
        np.zeros(count),
        np.array(split.reshape(count, relays), order="F"),
        np.array(power_w.reshape(count, relays), order="F"),
    )
    try:
        rates_bps = check_output(f"{type(link).__qualname__}.rate_bps", rates_bps, (count, 2))
    except InputError as error:
        hint = "return [..., terminal] in bit/s, also where relays are idle, with a split and a power of 0"
        raise InputError(f"{error}: {hint}") from None
    if constants.one_way:
        rates_bps[:, 0] = 0.0
    return rates_bps.reshape(slots, actions, 2)


def action_rates_bps(constants: Constants, gains: np.ndarray, split: np.ndarray, power_w: np.ndarray) -> np.ndarray:
    """The rates [slot, action, terminal] of several actions in each of some slots.

    Args:
        constants: of the system.
        gains: [slot, terminal, relay]. The slots may be of one episode or of many.
        split: [slot, action, relay], 0 where a relay is idle.
        power_w: the same.
    """
    if not isinstance(constants.forwarding, str):
        return _own_rates_bps(constants.forwarding, constants, gains, split, power_w)
    out = np.empty((*split.shape[:2], 2))
    gains, split, power_w = map(np.ascontiguousarray, (gains, split, power_w))
    _built_in_rates(boxed(constants.record), gains, split, power_w, out)
    return out


def rates_bps(constants: Constants, gains: np.ndarray, split: np.ndarray, power_w: np.ndarray) -> np.ndarray:
    """The rates [slot, terminal] of one action [slot, relay] in each slot."""
    return action_rates_bps(constants, gains, split[:, None], power_w[:, None])[:, 0]


def silent_rates_bps(constants: Constants, gains: np.ndarray) -> np.ndarray:
    """The rates [slot, terminal] when no relay is selected. They need not be 0: the terminals may hear each other."""
    idle = np.zeros(gains.shape[::2])
    return rates_bps(constants, gains, idle, idle)


def alone_rates_bps(
    constants: Constants, gains: np.ndarray, split: np.ndarray | float, power_w: np.ndarray | float
) -> np.ndarray:
    """The rates [slot, relay, terminal] of each relay if it alone is selected, with splits and powers [slot, relay]."""
    slots, _, relays = gains.shape
    if not constants.own_link:  # a built-in link treats all relays alike, so each can be a network of its own
        actions = np.empty((2, slots, relays))
        actions[0], actions[1] = split, power_w
        one_each = gains.swapaxes(1, 2).reshape(-1, 2, 1)
        return action_rates_bps(constants, one_each, *actions.reshape(2, -1, 1, 1)).reshape(slots, relays, 2)
    own = np.arange(relays)
    actions = np.zeros((2, slots, relays, relays))
    actions[0][:, own, own] = split
    actions[1][:, own, own] = power_w
    return action_rates_bps(constants, gains, *actions)
