"""Dynamic programming: the best causal policy for one or two relays, to within its grids."""

import numpy as np

from ...envs import Constants, InputError, Scenario, View
from ...envs.control.action_search import Candidates
from ...envs.control.goal import UNLIMITED, Goal
from ...envs.control.harvests import Harvests
from ...envs.control.optimiser import outlooks, search
from ...envs.control.slot import Slots, asked_w, stores_after, tabulate
from ...envs.scenarios.channels import slot_correlation
from ...envs.system.utility import Utility
from .induction import Laws, Resolution, Tables, induce
from .menu import menu_type
from .policy import Action, Policy, physical_action
from .tuning import SEED, draw_episodes

MAX_RELAYS = 2
MAX_TABLE_VALUES = 50_000_000  # 400 MB
_LAW_VALUES = 50_000  # of the fading and of the arrivals, from which their quantiles are taken
_HARVESTS = 16  # equally likely values of a slot's renewable power
_BURST_HARVESTS = 512  # the same for Bernoulli arrivals, whose rare bursts a mean over many would flatten
_SMALL_DEVIATION = 0.02  # of the capacity: about a step of the stores' grid


def _obstacle(scenario: Scenario) -> str:
    """Why the slot and the stores would not be the whole state, and what to change; nothing if they are."""
    if scenario.relays > MAX_RELAYS:
        return f"relays = {scenario.relays}: its table has an axis for each store, so set relays to 1 or 2"
    if scenario.channels_path:
        return "channels_path: measured channels may depend on earlier slots, which its state does not hold"
    for key in ("fading", "renewable"):
        if not isinstance(getattr(scenario, key), str):
            return f"your own {key} model: its slots may depend on one another, which its state does not hold"
    if scenario.renewable == "trace":
        return 'renewable = "trace": weather depends on earlier slots, which its state does not hold'
    if slot_correlation(scenario):
        key = "fading_correlation" if scenario.doppler_hz is None else "doppler_hz"
        return (
            f"{key} = {getattr(scenario, key)}: its state does not hold the last gains, so fading must be independent"
        )
    for key in ("gain_error_db", "gain_delay_slots"):
        if getattr(scenario, key):
            return f"{key} = {getattr(scenario, key)}: it must know this slot's gains exactly, so set it to 0"
    return ""


def _needs_outcomes(k: Constants, drawn_w: np.ndarray) -> bool:
    """Whether what an action does or costs depends on which of the harvests [draw, relay] comes.

    Under same-slot the harvest pays for the action. Under charge-first a large one spills before the action is paid.
    """
    deviation_j = k.renewable_j_per_w * (drawn_w - drawn_w[0]).std(axis=0)
    if k.same_slot:
        return bool(deviation_j.any())
    return k.energy_order == "charge-first" and bool((deviation_j > _SMALL_DEVIATION * k.capacity_j).any())


def _interpolate(tables: Tables, slot: int, level: np.ndarray, stores_j: np.ndarray) -> np.ndarray:
    """The worth [...] after `slot` of running minima [...] and stores [relay, ...]."""
    from scipy.ndimage import map_coordinates

    values = (level, stores_j[0], stores_j[1] if len(stores_j) > 1 else 0.0)
    axes = (tables.levels, *tables.stores_j)
    places = [np.interp(value, axis, np.arange(axis.size)) for value, axis in zip(values, axes, strict=True)]
    return map_coordinates(tables.worth[slot], np.broadcast_arrays(*places), order=1, mode="nearest")


class DynamicProgramme(Policy):
    """Backward induction at the start of each episode, since the relays' places differ, and then acting by its tables.

    Raises `InputError` for a scenario whose state it cannot hold.
    """

    def __init__(self, scenario: Scenario, utility: Utility, **resolution: int) -> None:
        if obstacle := _obstacle(scenario):
            raise InputError(f"dp cannot model {obstacle}; mpc, lyapunov and pretrained play any scenario")
        self._utility = utility
        self._resolution = Resolution(**resolution)
        self._check_size(scenario.relays, scenario.slots)
        batch = draw_episodes(scenario, "train", _LAW_VALUES // scenario.slots + 1)
        self._fading = np.sort(batch["gains"] / np.maximum(batch["mean_gains"][:, None], 1e-300), axis=None)
        by_size = np.sort(batch["renewable_w"].reshape(-1, scenario.relays), axis=0)
        parts = np.array_split(by_size, _BURST_HARVESTS if scenario.renewable == "bernoulli" else _HARVESTS)
        self._renewable_w = np.array([part.mean(axis=0) for part in parts])
        self._harvests = Harvests.of(batch["renewable_w"].reshape(-1, scenario.relays))
        self._by_outcomes = _needs_outcomes(scenario.constants, by_size)
        self._episode: object = None

    def _check_size(self, relays: int, slots: int) -> None:
        if relays > MAX_RELAYS:
            raise InputError(f"dp cannot model an episode of {relays} relays: use 1 or 2")
        levels = menu_type(self._utility).level_count(self._resolution.levels)
        if (size := slots * self._resolution.grid**relays * levels) > MAX_TABLE_VALUES:
            raise InputError(
                f"dp would need {size:,} values for slots = {slots}, and at most {MAX_TABLE_VALUES:,} are allowed: "
                "use fewer slots, or a smaller grid or levels"
            )

    def _laws(self, relays: int, slots: int) -> Laws:
        from scipy.stats import qmc

        # Halton points cover the gains more evenly than random ones, and each slot gets others.
        count = slots * self._resolution.samples
        quantiles = qmc.Halton(3 * relays + 1, seed=SEED).random(count).reshape(slots, -1, 3 * relays + 1)
        fading = self._fading[(quantiles[..., : 2 * relays + 1] * self._fading.size).astype(int)]
        relayed, direct = fading[..., :-1].reshape(slots, -1, 2, relays), fading[..., -1]
        renewable_w = self._renewable_w[:, np.arange(relays) % self._renewable_w.shape[1]]
        if not self._by_outcomes:
            return Laws(relayed, direct, renewable_w)
        picks = (quantiles[..., -relays:] * len(renewable_w)).astype(int)
        return Laws(relayed, direct, renewable_w, renewable_w[picks, np.arange(relays)])

    def _begin(self, view: View) -> None:
        episode = (
            view.constants,
            view.slots,
            view.mean_gains.tobytes(),
            view.mean_direct_gain,
            view.stored_j.tobytes(),
        )
        if episode != self._episode:  # with fixed positions, all episodes share their tables
            self._check_size(view.stored_j.size, view.slots)
            laws = self._laws(view.stored_j.size, view.slots)
            self._tables, self._menu = induce(view, self._utility, laws, self._resolution)
            self._episode = episode

    def act(self, observation: np.ndarray, view: View) -> Action:
        """The tables rank the menu's actions and the slot optimiser's, under `min` for each level in reach."""
        if view.slot == 0:
            self._begin(view)
        k = view.constants
        levels = self._tables.levels
        level = min(view.running_min_bps / k.bandwidth_hz, UNLIMITED)
        goal = Goal(self._utility, level)
        last_slot = view.slot == view.slots - 1
        aims = np.array([level]) if last_slot else np.append(levels[(levels > 0) & (levels < level)], level)
        now = self._slots(view, np.zeros(1))
        if last_slot:
            split, power_w = search(now, 0.0, goal).best()
        else:
            slots = self._slots(view, aims)
            each_aim = aims[slots.episodes]
            found = search(slots, self._worth(view.slot, slots, each_aim), goal._replace(level=each_aim))
            split, power_w = self._best(view.slot, slots, goal, Candidates.joined([found, self._on_menu(view, aims)]))
        return physical_action(split[0], asked_w(now, split, power_w)[0])

    def _slots(self, view: View, aims: np.ndarray) -> Slots:
        """This slot, once for each aim."""
        counted_j = 0.0 if self._by_outcomes else self._menu.renewable_j
        slots = Slots.of(view.constants, view.channel, view.stored_j[None], counted_j).take(np.zeros(aims.size, int))
        return slots.in_outcomes(self._harvests) if self._by_outcomes else slots

    def _on_menu(self, view: View, aims: np.ndarray) -> Candidates:
        """The optimiser's coarse table can miss a cliff in the worth, which these actions were planned around."""
        relays = view.stored_j.size
        empty = Slots.of(view.constants, view.channel, np.zeros((1, relays)), self._menu.renewable_j)
        moves = self._menu.moves(empty, aims)[0]
        paid = (moves["need_j"][..., :relays] <= view.stored_j).all(axis=-1)
        power_w = np.where(paid[..., None], moves["power_w"][..., :relays], 0.0)
        return Candidates(self._menu.split * (power_w > 0), power_w, np.zeros(paid.shape))

    def _worth(self, slot: int, slots: Slots, aims: np.ndarray) -> np.ndarray:
        """[aim, relay, entry]: the worth of each relay's tabulated stores while the other stays idle."""
        stores_j = (slots.offered_j[..., None] + tabulate(slots)).swapaxes(0, 1)[:, :, None]
        relays = len(stores_j)
        own = np.eye(relays, dtype=bool)[:, None, :, None]
        states_j = np.where(own, stores_j.transpose(2, 1, 0, 3), stores_j[..., :1])
        return _interpolate(self._tables, slot, aims[:, None, None], states_j)

    def _best(self, slot: int, slots: Slots, goal: Goal, found: Candidates) -> tuple[np.ndarray, np.ndarray]:
        """The splits and powers [1, relay] of the best action at any aim."""
        outlook = outlooks(slots, goal, found)
        left_j = stores_after(slots, found.split, found.power_w)
        values = _interpolate(self._tables, slot, outlook, left_j.swapaxes(0, 1))
        values = slots.mean(values + self._menu.outlook_weight * outlook)
        best = np.unravel_index(np.where(found.values > -np.inf, values, -np.inf).argmax(), values.shape)
        return found.split[best][None], found.power_w[best][None]
