"""The slot optimiser for amplify-and-forward under `sum` and `min`. It is compiled, and uses the link's algebra."""

import numpy as np

from ...support.jit import kernel, tight_kernel
from ..system.amplify import factor_to_reach, relay_terms, snrs, summed_terms, terminal_snrs
from ..system.battery import affordable_w
from ..system.radio import rate_bps, snr_for, weaker
from ..system.record import System, boxed
from .action_search import Candidates
from .goal import Goal, aim_of, slot_outlook
from .slot import Fixed, Slot, Slots
from .tuned_search import joint_snr, search_slot, workspace


@kernel
def search_all(stacked: Slot, worth: np.ndarray, least_counts: bool, aims: np.ndarray, out: Candidates) -> None:
    """`TunedOptimiser.search` for kernels, with `Slots.stacked` and `Goal.aims`."""
    k, curve, gains, stored_j, offered_j = stacked
    episodes, count, relays = out.split.shape
    work = workspace(relays, count)
    for i in range(episodes):
        search_slot(Slot(k, curve, gains[i], stored_j[i], offered_j[i]), worth[i], least_counts, aim_of(aims, i), work)
        for finalist in range(count):
            out.values[i, finalist] = work.values[finalist]
            for l in range(relays):
                part = work.finalists[finalist, l]
                out.split[i, finalist, l], out.power_w[i, finalist, l] = part["split"], part["power_w"]


@tight_kernel
def fill_outlooks(stacked: Slot, least_counts: bool, aims: np.ndarray, actions: Candidates, out: np.ndarray) -> None:
    """`optimiser.outlooks` for kernels, where the tuned optimiser serves."""
    k = stacked.k
    for i in range(out.shape[0]):
        for action in range(out.shape[1]):
            snr1, snr2 = snrs(k, stacked.gains[i], actions.split[i, action], actions.power_w[i, action])
            worth = rate_bps(k, joint_snr(k, least_counts, snr1, snr2)) / k.bandwidth_hz
            out[i, action] = slot_outlook(aim_of(aims, i), worth)


@tight_kernel
def _check_full_power(k: System, gains: np.ndarray, least_counts: bool, power_w: np.ndarray, best: np.ndarray) -> None:
    """A terminal's SNR is quasi-concave in the relays' amplitudes, so it is highest where it still rises with each.

    It rises with a relay's power if that relay's share of the amplitude is no less than its share of the noise.
    """
    own_noise = k.terminal_noise_w / k.relay_noise_w
    for i in range(best.size):
        amplitude = forwarded1 = forwarded2 = 0.0
        for l in range(power_w.shape[1]):
            own, to_s1, to_s2 = relay_terms(k, gains[i], l, 1.0, power_w[i, l])
            amplitude += own
            forwarded1 += to_s1
            forwarded2 += to_s2
        counts1, counts2 = not k.one_way, True
        if least_counts and counts1:
            snr1, snr2 = terminal_snrs(k, amplitude, forwarded1, forwarded2)
            counts1, counts2 = snr1 <= snr2, snr1 > snr2
        best[i] = True
        senders = 0
        for l in range(power_w.shape[1]):
            own, to_s1, to_s2 = relay_terms(k, gains[i], l, 1.0, power_w[i, l])
            hurts1 = own * (own_noise + forwarded1) < to_s1 * amplitude
            hurts2 = own * (own_noise + forwarded2) < to_s2 * amplitude
            senders += 1 if power_w[i, l] > 0 else 0
            useless = own == 0 and power_w[i, l] > 0
            if (counts1 and hurts1) or (counts2 and hurts2) or useless or senders > k.max_selected:
                best[i] = False


@tight_kernel
def _factors(
    k: System, gains: np.ndarray, split: np.ndarray, power_w: np.ndarray, level_bps: np.ndarray, out: np.ndarray
) -> None:
    for i in range(out.shape[0]):
        for action in range(out.shape[1]):
            amplitude, forwarded1, forwarded2 = summed_terms(k, gains[i], split[i, action], power_w[i, action])
            out[i, action] = factor_to_reach(k, snr_for(k, level_bps[i, action]), amplitude, forwarded1, forwarded2)


@tight_kernel
def _best_relays(
    system: np.ndarray, gains: np.ndarray, stored_j: np.ndarray, least_counts: bool, action: Fixed, out: np.ndarray
) -> None:
    k: System = system[0]
    for i in range(out.shape[0]):
        best = -1
        best_snr = 0.0
        for l in range(out.shape[1]):
            power_w = min(action.power_w[l], affordable_w(k, stored_j[i, l], l))
            amplitude, forwarded1, forwarded2 = relay_terms(k, gains[i], l, action.split, power_w)
            snr1, snr2 = terminal_snrs(k, amplitude, forwarded1, forwarded2)
            snr = joint_snr(k, least_counts, snr1, snr2)
            best = l if snr > best_snr else best
            best_snr = max(snr, best_snr)
        for l in range(out.shape[1]):
            out[i, l] = l == best


@tight_kernel
def _strongest(system: np.ndarray, gains: np.ndarray, power_w: np.ndarray, out: np.ndarray) -> None:
    k: System = system[0]
    for i in range(out.size):
        best_snr = 0.0
        for l in range(power_w.shape[1]):
            amplitude, forwarded1, forwarded2 = relay_terms(k, gains[i], l, 1.0, power_w[i, l])
            snr1, snr2 = terminal_snrs(k, amplitude, forwarded1, forwarded2)
            best_snr = max(best_snr, weaker(k, snr1, snr2))
        out[i] = rate_bps(k, best_snr)


class TunedOptimiser:
    """See `SlotOptimiser`."""

    def search(self, slots: Slots, worth: np.ndarray, goal: Goal, count: int) -> Candidates:
        """See `SlotOptimiser.search`."""
        episodes, relays = slots.stored_j.shape
        shape = (episodes, count, relays)
        found = Candidates(np.empty(shape), np.empty(shape), np.empty(shape[:2]))
        search_all(slots.stacked, worth, goal.utility.least_counts, goal.aims(episodes), found)
        return found

    def best_relay(self, slots: Slots, goal: Goal, action: Fixed) -> np.ndarray:
        """See `SlotOptimiser.best_relay`."""
        selected = np.empty(slots.stored_j.shape, bool)
        system = boxed(slots.constants.record)
        _best_relays(system, slots.channel.gains, slots.stored_j, goal.utility.least_counts, action, selected)
        return selected

    def strongest_bps(self, slots: Slots, power_w: np.ndarray) -> np.ndarray:
        """See `SlotOptimiser.strongest_bps`."""
        rates_bps = np.empty(len(power_w))
        _strongest(boxed(slots.constants.record), slots.channel.gains, power_w, rates_bps)
        return rates_bps

    def full_power_is_best(self, slots: Slots, goal: Goal, power_w: np.ndarray) -> np.ndarray:
        """See `SlotOptimiser.full_power_is_best`."""
        best = np.empty(len(power_w), bool)
        _check_full_power(slots.constants.record, slots.channel.gains, goal.utility.least_counts, power_w, best)
        return best

    def factor_to_level(
        self, slots: Slots, split: np.ndarray, power_w: np.ndarray, level_bps: np.ndarray
    ) -> np.ndarray:
        """See `SlotOptimiser.factor_to_level`."""
        factors = np.empty(split.shape[:2])
        _factors(
            slots.constants.record, slots.channel.gains, split, power_w, np.full(factors.shape, level_bps), factors
        )
        return factors
