"""One slot of many episodes at once: `physics.run_energy`'s steps and the link, each as a loop over the envs.

The env is the last axis of every array, and no such loop branches, so the processor vectorises them. A relay's gains
[terminal, env] are handed to the physics in the place of a slot's [terminal, relay].
"""

from typing import NamedTuple

import numpy as np

from ..support.jit import tight_kernel
from .system import amplify, battery, link, physics, radio
from .system.harvesters import LINEAR
from .system.physics import CONSUMED, DENIED, LEAKED, POWER, RENEWABLE, RF, SELECTED, SPILLED, SPLIT, STORED
from .system.record import System

WORK_ROWS = 6
_HEARD, _AMPLITUDE, _FORWARDED1, _FORWARDED2, _SNR1, _SNR2 = range(WORK_ROWS)


class RunningEpisodes(NamedTuple):
    """The running episodes. It is one flat bundle, since each further one adds to the time of a single env's step."""

    system: np.ndarray  # `boxed(constants.record)`
    curve: np.ndarray
    # What the physics reads.
    gains: np.ndarray  # [slot, relay, terminal, env]
    relay_gains: np.ndarray  # [slot, pair, env]: `Batch`'s `pair_gains`, or else the whole matrix row by row
    renewable_w: np.ndarray  # [slot, relay, env]
    direct_gains: np.ndarray  # [slot, env]; read only with a direct link
    # What is carried from one slot to the next.
    energy_j: np.ndarray  # [(stored, last RF harvest, last renewable harvest), relay, env]
    running_min_bps: np.ndarray  # [env]
    work: np.ndarray  # [WORK_ROWS + relay, env], overwritten in each slot


@tight_kernel
def _find_funds(episodes: RunningEpisodes, slot: int, split: np.ndarray, out: np.ndarray) -> None:
    """Write `physics.funds_j` [relay, env] for the splits that are asked."""
    k, curve = episodes.system[0], episodes.curve
    for l in range(out.shape[0]):
        gains = episodes.gains[slot, l]
        stored_j, renewable_w = episodes.energy_j[0, l], episodes.renewable_w[slot, l]
        for i in range(out.shape[1]):
            out[l, i] = physics.funds_j(
                k, curve, stored_j[i], radio.received_w(k, gains, i), renewable_w[i], split[l, i]
            )


@tight_kernel
def _carry_out(k: System, funds_j: np.ndarray, asked: np.ndarray, ledger: np.ndarray) -> None:
    for l in range(funds_j.shape[0]):
        for i in range(funds_j.shape[1]):
            done = physics.carry_out(k, funds_j[l, i], l, asked[SELECTED, l, i], asked[SPLIT, l, i], asked[POWER, l, i])
            ledger[SELECTED, l, i], ledger[DENIED, l, i], ledger[SPLIT, l, i], ledger[POWER, l, i] = done
    if k.max_selected < funds_j.shape[0]:
        for i in range(funds_j.shape[1]):
            physics.limit_selection(k, ledger[:, :, i])


@tight_kernel
def _harvest(episodes: RunningEpisodes, slot: int, l: int, ledger: np.ndarray, heard_w: np.ndarray) -> None:
    """Write a relay's RF harvest into the ledger. An idle one also hears Σ_j G[l, j]·P_j from the others."""
    k, curve = episodes.system[0], episodes.curve
    gains = episodes.gains[slot, l]
    envs = heard_w.size
    for i in range(envs):
        heard_w[i] = 0.0
    relays = ledger.shape[1]
    is_matrix = episodes.relay_gains.shape[1] == relays**2
    for j in range(relays):
        if j == l:
            continue
        pair = l * relays + j if is_matrix else max(l, j) * (max(l, j) - 1) // 2 + min(l, j)
        between = episodes.relay_gains[slot, pair]
        power_w = ledger[POWER, j]
        for i in range(envs):
            heard_w[i] += between[i] * power_w[i] * (1.0 - ledger[SELECTED, l, i])
    if curve[0] == LINEAR:
        for i in range(envs):
            ledger[RF, l, i] = physics.linear_rf_j(
                k, curve[1], radio.received_w(k, gains, i), ledger[SPLIT, l, i], heard_w[i]
            )
    else:
        for i in range(envs):
            ledger[RF, l, i] = physics.rf_j(k, curve, radio.received_w(k, gains, i), ledger[SPLIT, l, i], heard_w[i])


@tight_kernel
def _settle(episodes: RunningEpisodes, slot: int, l: int, ledger: np.ndarray) -> None:
    k = episodes.system[0]
    renewable_w = episodes.renewable_w[slot, l]
    energy_j = episodes.energy_j
    stored_j, last_rf_j, last_renewable_j = energy_j[0, l], energy_j[1, l], energy_j[2, l]
    for i in range(stored_j.size):
        rf = ledger[RF, l, i]
        renewable = physics.renewable_j(k, renewable_w[i])
        settled = battery.settle(k, stored_j[i] + rf + renewable, l, ledger[SELECTED, l, i], ledger[POWER, l, i])
        ledger[SPILLED, l, i], ledger[LEAKED, l, i], ledger[CONSUMED, l, i], stored_j[i] = settled
        ledger[STORED, l, i] = settled[3]
        ledger[RENEWABLE, l, i] = last_renewable_j[i] = renewable
        last_rf_j[i] = rf


@tight_kernel
def advance_energy(episodes: RunningEpisodes, asked: np.ndarray, slot: int, ledger: np.ndarray) -> None:
    """The first part of `advance`: fill the ledger and update the stores."""
    k, funds_j = episodes.system[0], episodes.energy_j[0]
    if k.same_slot:
        funds_j = episodes.work[WORK_ROWS:]
        _find_funds(episodes, slot, asked[SPLIT], funds_j)
    _carry_out(k, funds_j, asked, ledger)
    for l in range(ledger.shape[1]):
        _harvest(episodes, slot, l, ledger, episodes.work[_HEARD])
        _settle(episodes, slot, l, ledger)


@tight_kernel
def _amplify(k: System, gains: np.ndarray, ledger: np.ndarray, work: np.ndarray) -> None:
    """Write the SNRs of `amplify.snrs` into their rows of `work`."""
    amplitude, forwarded1, forwarded2 = work[_AMPLITUDE], work[_FORWARDED1], work[_FORWARDED2]
    for i in range(amplitude.size):
        amplitude[i] = forwarded1[i] = forwarded2[i] = 0.0
    for l in range(len(gains)):
        links = gains[l]
        split, power_w = ledger[SPLIT, l], ledger[POWER, l]
        for i in range(amplitude.size):
            own, to_s1, to_s2 = amplify.relay_terms(k, links, i, split[i], power_w[i])
            amplitude[i] += own
            forwarded1[i] += to_s1
            forwarded2[i] += to_s2
    snr1, snr2 = work[_SNR1], work[_SNR2]
    for i in range(amplitude.size):
        snr1[i], snr2[i] = amplify.terminal_snrs(k, amplitude[i], forwarded1[i], forwarded2[i])


@tight_kernel
def score(episodes: RunningEpisodes, slot: int, least_counts: bool, bps: np.ndarray) -> None:
    """The last part of `advance`: from the rates in `bps`, the running minimum and the increase of `sum` or `min`."""
    k = episodes.system[0]
    least_bps = episodes.running_min_bps
    for i in range(least_bps.size):
        rate1, rate2 = bps[0, i], bps[1, i]
        before = least_bps[i] if slot else 0.0
        least_bps[i] = min(least_bps[i], radio.weaker(k, rate1, rate2))
        bps[2, i] = least_bps[i] - before if least_counts else rate1 + rate2


@tight_kernel
def advance(
    episodes: RunningEpisodes, asked: np.ndarray, slot: int, least_counts: bool, ledger: np.ndarray, bps: np.ndarray
) -> None:
    """Play a slot with a built-in link, and update what `episodes` carries.

    Args:
        episodes: the running ones.
        asked: [(select, split, power_w), relay, env], the physical actions.
        slot: the one to play.
        least_counts: as in `Utility`.
        ledger: [row, relay, env], filled with the rows that `physics.OUTCOME` names.
        bps: [3, env], filled with the rates at S1 and S2 and the increase of `sum` or `min`.
    """
    k = episodes.system[0]
    work = episodes.work
    advance_energy(episodes, asked, slot, ledger)
    gains = episodes.gains[slot]
    if k.decodes or k.hears_directly:
        split, power_w = ledger[SPLIT], ledger[POWER]
        for i in range(bps.shape[1]):
            direct_gain = episodes.direct_gains[slot, i] if k.hears_directly else 0.0
            bps[0, i], bps[1, i] = link.built_in_rates_bps(k, gains[:, :, i].T, direct_gain, split[:, i], power_w[:, i])
    else:  # the same for the paper's system, in loops that vectorise
        _amplify(k, gains, ledger, work)
        for i in range(bps.shape[1]):
            bps[0, i] = radio.rate_bps(k, work[_SNR1, i])
            bps[1, i] = radio.rate_bps(k, work[_SNR2, i])
    score(episodes, slot, least_counts, bps)
