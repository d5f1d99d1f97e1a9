"""One slot of the system (docs/model.md): what becomes of an action, what is harvested, and what is stored.

`run_energy` puts these together for one episode, and everything that scores a schedule calls it. `envs/stepping.py`
does so for many episodes side by side, with the same bits. The rates follow from the action as it was carried out, and
are `link.py`'s.

`k` is `Constants.record`, `curve` is `Constants.curve`, and `l` is a relay.
"""

from typing import NamedTuple

import numpy as np

from ...support.errors import InputError
from ...support.jit import inline_kernel, tight_kernel
from .battery import affordable_w, can_pay, settle, spendable_j
from .harvesters import LINEAR, harvest_w
from .link import built_in_rates_bps
from .radio import received_w
from .record import System

# Rows of a slot's outcome, each with a column per relay. The harvests are what reaches the store.
OUTCOME = (
    "selected",
    "split",
    "power_w",
    "rf_j",
    "renewable_j",
    "consumed_j",
    "leaked_j",
    "spilled_j",
    "denied",
    "stored_j",
)
SELECTED, SPLIT, POWER, RF, RENEWABLE, CONSUMED, LEAKED, SPILLED, DENIED, STORED = range(len(OUTCOME))


class World(NamedTuple):
    """What the physics needs of an instance; `Instance.world` gives it."""

    k: System
    curve: np.ndarray
    gains: np.ndarray  # [slot, terminal, relay]
    relay_gains: np.ndarray  # [slot, relay, relay]
    renewable_w: np.ndarray  # [slot, relay]
    initial_j: np.ndarray  # [relay]


@inline_kernel
def linear_rf_j(k: System, efficiency: float, input_w: float, split: float, heard_w: float) -> float:
    """`rf_j` for the linear harvester, without the calls and branches that would double a slot's time."""
    relaying_w = efficiency * ((1.0 - split) * input_w) + efficiency * heard_w
    return k.switched_s * (efficiency * input_w) + k.listening_s * relaying_w


@inline_kernel
def rf_j(k: System, curve: np.ndarray, input_w: float, split: float, heard_w: float) -> float:
    """The RF harvest of a relay that receives Q = `input_w` and hears `heard_w` from others. An idle one's split is 0.

    rf = charge_efficiency·( αT·h(Q) + τ·(h((1 − β)·Q) + h(heard)) )
    """
    if curve[0] == LINEAR:
        return linear_rf_j(k, curve[1], input_w, split, heard_w)
    relaying_w = harvest_w(curve, (1.0 - split) * input_w)
    if heard_w > 0.0:
        relaying_w += harvest_w(curve, heard_w)
    switched_j = k.switched_s * harvest_w(curve, input_w) if k.switched_s > 0.0 else 0.0
    return switched_j + k.listening_s * relaying_w


@inline_kernel
def renewable_j(k: System, renewable_w: float) -> float:
    """The harvest of a slot with this renewable power."""
    return k.renewable_share * renewable_w * k.slot_s


@inline_kernel
def allowed_split(k: System, split: float) -> float:
    """The split of a selected relay that is asked for this one."""
    return min(max(split, 0.0), 1.0) if k.power_splitting else 1.0


@inline_kernel
def funds_j(k: System, curve: np.ndarray, stored_j: float, input_w: float, renewable_w: float, split: float) -> float:
    """The `spendable_j` of a relay that receives Q = `input_w`, if it is selected and asked for this split."""
    if not k.same_slot:
        return stored_j
    return spendable_j(k, stored_j, rf_j(k, curve, input_w, allowed_split(k, split), 0.0) + renewable_j(k, renewable_w))


@inline_kernel
def carry_out(
    k: System, stored_j: float, l: int, select: float, split: float, power_w: float
) -> tuple[float, float, float, float]:
    """What becomes of the action that is asked of a relay: selected and denied, as 0 or 1, the split, and the power.

    ε = asked ε and can_pay        β = ε·asked β        P = ε·min(asked P, affordable_w)
    """
    asked = select > 0.5
    on = asked & can_pay(k, stored_j, l)
    split = allowed_split(k, split)
    power_w = min(max(power_w, 0.0), affordable_w(k, stored_j, l))
    denied = asked & (not on)
    return 1.0 if on else 0.0, 1.0 if denied else 0.0, split if on else 0.0, power_w if on else 0.0


@inline_kernel
def limit_selection(k: System, out: np.ndarray) -> None:
    """Of the selected relays in an outcome [row, relay], deny all but the `max_selected` with the lowest numbers."""
    count = 0.0
    for l in range(out.shape[1]):
        count += out[SELECTED, l]
        if out[SELECTED, l] > 0.0 and count > k.max_selected:
            out[SELECTED, l] = out[SPLIT, l] = out[POWER, l] = 0.0
            out[DENIED, l] = 1.0


@inline_kernel
def run_energy(
    k: System,
    curve: np.ndarray,
    gains: np.ndarray,
    relay_gains: np.ndarray,
    renewable_w: np.ndarray,
    stored_j: np.ndarray,
    out: np.ndarray,
) -> None:
    """Carry out the action asked in the first three rows of the outcome `out` [row, relay], and fill all its rows."""
    relays = stored_j.size
    for l in range(relays):
        funds = funds_j(k, curve, stored_j[l], received_w(k, gains, l), renewable_w[l], out[SPLIT, l])
        done = carry_out(k, funds, l, out[SELECTED, l], out[SPLIT, l], out[POWER, l])
        out[SELECTED, l], out[DENIED, l], out[SPLIT, l], out[POWER, l] = done
    if k.max_selected < relays:
        limit_selection(k, out)

    for l in range(relays):
        heard_w = 0.0
        if out[SELECTED, l] == 0.0:
            for j in range(relays):
                heard_w += relay_gains[l, j] * out[POWER, j]
        out[RF, l] = rf_j(k, curve, received_w(k, gains, l), out[SPLIT, l], heard_w)
        out[RENEWABLE, l] = renewable_j(k, renewable_w[l])
        offered_j = stored_j[l] + out[RF, l] + out[RENEWABLE, l]
        settled = settle(k, offered_j, l, out[SELECTED, l], out[POWER, l])
        out[SPILLED, l], out[LEAKED, l], out[CONSUMED, l], out[STORED, l] = settled


@tight_kernel
def run_episode(world: World, out: np.ndarray) -> None:
    """`run_energy` over an episode; `out` is [slot, row, relay]."""
    k, curve, gains, relay_gains, renewable_w, initial_j = world
    for b in range(gains.shape[0]):
        stored_j = out[b - 1, STORED] if b else initial_j
        run_energy(k, curve, gains[b], relay_gains[b], renewable_w[b], stored_j, out[b])


@tight_kernel
def run_side_by_side(world: World, out: np.ndarray) -> None:
    """`run_energy` for one slot of many episodes. They take the place of the slots in `world` and in `out`.

    `world.initial_j` is [episode, relay].
    """
    k, curve, gains, relay_gains, renewable_w, stored_j = world
    for i in range(gains.shape[0]):
        run_energy(k, curve, gains[i], relay_gains[i], renewable_w[i], stored_j[i], out[i])


@inline_kernel
def run_slot(
    k: System,
    curve: np.ndarray,
    gains: np.ndarray,
    relay_gains: np.ndarray,
    renewable_w: np.ndarray,
    stored_j: np.ndarray,
    out: np.ndarray,
) -> tuple[float, float]:
    """`run_energy`, and then both rates of a built-in link with no direct link."""
    if k.own_link or k.hears_directly:
        raise InputError("run_slot serves neither your own link nor a direct link: use simulate")
    run_energy(k, curve, gains, relay_gains, renewable_w, stored_j, out)
    return built_in_rates_bps(k, gains, 0.0, out[SPLIT], out[POWER])
