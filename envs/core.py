"""Episodes stepped side by side: the core under the single, vector and multi-agent envs and the SB3 adapter."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from ..support.errors import InputError, check_choice, check_integer
from ..support.unset import DEFAULT_UTILITY
from .actions import Action, make_action_mode
from .control.action_mode import read_physical
from .observations import Observer
from .scenarios.batch import Batch, side_by_side
from .scenarios.dealer import Dealer, Seeds
from .scenarios.own_digests import typical_channel
from .scenarios.scenario import Scenario
from .scenarios.streams import PARTITIONS
from .stepping import WORK_ROWS, RunningEpisodes, advance, advance_energy, score
from .system.constants import Constants, check_size
from .system.instance import Instance
from .system.link import Channel, rates_bps
from .system.physics import OUTCOME, POWER, SPLIT
from .system.probes import check_slots_independent
from .system.record import boxed
from .system.utility import UTILITIES, Utility, UtilityLike
from .tasks.policy import MAX_LOOKAHEAD as MAX_LOOKAHEAD
from .views import View, Views

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any] | Scenario | Instance

MAX_OBSERVED_VALUES = 50_000_000
_ROWS = len(OUTCOME)


def _not_running(method: str) -> RuntimeError:
    return RuntimeError(f"the episode has ended or not begun: call reset() before {method}()")


class EnvCore:
    """`num_envs` episodes in lockstep. Every array that it returns is new. The options are `TwoWayRelayEnv`'s.

    Attributes:
        source: the `Scenario` or `Instance` that it was made from.
        scoring: the `Utility`; `utility` is its name or the user's function.
        mode: the `ActionMode`.
        dealer: decides which episodes come next.
        relay_width: the number of each relay's features in an observation.
        reward_scale: the undiscounted return over the utility in bit/s.
        slot: the slot that `step` plays next; the episodes have ended when it equals `slots`.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike = "zigbee",
        utility: UtilityLike = DEFAULT_UTILITY,
        lookahead: int = 0,
        action_mode: str = "scaled",
        partition: str = "train",
    ) -> None:
        self.num_envs = check_integer("num_envs", num_envs, 1)
        self.source = source = scenario if isinstance(scenario, Instance) else Scenario.load(scenario)
        self.scoring = Utility.of(utility, source.constants)
        self.utility = self.scoring.given
        self._compiled_utility = self.scoring.name in UTILITIES
        self.lookahead = check_integer("lookahead", lookahead, 0, MAX_LOOKAHEAD)
        self.partition = check_choice("partition", partition, PARTITIONS)
        self.relays, self.slots = source.relays, source.slots
        self.constants = source.constants
        check_size(self.relays, self.slots, self.num_envs)
        if self.constants.own_link or not self._compiled_utility:
            check_slots_independent(self.constants, typical_channel(source), self.scoring)
        self.reward_scale = self._reward_scale(self.constants)
        self.mode = make_action_mode(action_mode, source, self.scoring)
        self._observer = Observer(source, self.num_envs, self.lookahead)
        self.relay_width = self._observer.relay_width
        if (size := self.num_envs * self._observer.size) > MAX_OBSERVED_VALUES:
            raise InputError(
                f"num_envs·observation size = {size:,} is not allowed: "
                f"use at most {MAX_OBSERVED_VALUES:,}, with fewer envs or a smaller lookahead"
            )
        self.dealer = Dealer(self.num_envs, self.partition)
        self._block: Batch | None = None
        self.slot = self.slots  # nothing to step until a reset

    @cached_property
    def observation_space(self) -> Box:
        """Of one env."""
        return Box(-1.0, 1.0, (self._observer.size,), np.float32)

    @property
    def action_space(self) -> Space:
        """Of one env."""
        return self.mode.space

    def _reward_scale(self, constants: Constants) -> float:
        """It raises `InputError` if the utility cannot score this system."""
        self.scoring.level_bps(constants)
        return self.scoring.reward_per_unit / self.scoring.unit_bps(constants)

    def seed(self, seed: Seeds) -> None:
        """Restart the episodes. One seed is dealt out over the envs in turn; a list gives each its own, or None."""
        self.dealer.seed(seed)

    def reset(self, instances: Sequence[Instance] | Batch | None = None) -> np.ndarray:
        """Start the given episodes, one per env, or else the next ones of the seed, and return the observations."""
        if instances is not None:
            block, round_ = self._checked(instances), 0
        elif isinstance(self.source, Scenario):
            if self.dealer.must_draw:
                self._unload()
            block, round_ = self.dealer.deal(self.source)
        else:
            block, round_ = Batch.stack([self.source] * self.num_envs), 0
        if round_ == 0 or block is not self._block:
            self._load(block)
        n = self.num_envs
        gains, relay_gains, renewable_w, direct_gains, initial_j = self._arrays
        energy_j = np.zeros((3, self.relays, n))
        energy_j[0] = initial_j[round_]
        least_bps = np.empty(n)
        least_bps[:] = np.inf
        self._episodes = RunningEpisodes(
            self._system,
            self.constants.curve,
            gains[round_],
            relay_gains[round_],
            renewable_w[round_],
            direct_gains[round_],
            energy_j,
            least_bps,
            np.empty((WORK_ROWS + self.relays, n)),
        )
        self.slot = 0
        self._first = round_ * n
        self._observer.start(self._episodes, round_)
        return self._observer.observe(0)

    def _unload(self) -> None:
        """Let go of the old episodes before new ones are drawn, which then reuse memory that is still in the cache."""
        self._block = None
        self.slot = self.slots
        for name in ("_arrays", "_episodes"):
            vars(self).pop(name, None)
        self._observer.unload()

    def _load(self, block: Batch) -> None:
        """Lay out a block of one or more rounds of episodes as the kernels read it."""
        self.reward_scale = self._reward_scale(block.constants)
        self._block = block
        self.constants = block.constants
        self.slots = block["gains"].shape[1]
        self._system = boxed(block.constants.record)
        between = block.arrays.get("relay_gains")
        between = block["pair_gains"] if between is None else between.reshape(len(block), self.slots, -1)
        direct_gains = block["direct_gains"] if block.constants.hears_directly else np.zeros((len(block), 1))
        stepped = block["gains"], between, block["renewable_w"], direct_gains, block["initial_j"]
        self._arrays = [side_by_side(array, self.num_envs) for array in stepped]
        self._observer.load(block)

    def _checked(self, instances: Sequence[Instance] | Batch) -> Batch:
        if isinstance(instances, Sequence | np.ndarray) and {isinstance(i, Instance) for i in instances} == {True}:
            instances = Batch.stack(list(instances))
        if not isinstance(instances, Batch) or len(instances) != self.num_envs:
            raise InputError(f"the reset option is not allowed: give {self.num_envs} Instance, one per env")
        if (relays := instances["gains"].shape[-1]) != self.relays:
            raise InputError(
                f"the instance has relays = {relays} and this env {self.relays}: "
                "make an env for it with scenario=instance"
            )
        if instances.constants.hears_directly != self.source.constants.hears_directly:
            raise InputError(
                "only one of the instance and this env has a direct link, which the observation shows: "
                "make an env for it with scenario=instance"
            )
        return instances

    def observations(self) -> np.ndarray:
        """The observations [env, feature] of this moment."""
        self._loaded()
        return self._observer.observe(self.slot)

    def stored_j(self) -> np.ndarray:
        """What each relay has stored at this moment, [env, relay]."""
        self._loaded()
        return self._episodes.energy_j[0].copy().T

    def step(self, actions: Action) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Play one slot.

        Args:
            actions: of the action mode, or a dict of physical arrays, with a leading env axis.

        Returns:
            The observations, the utility gained in bit/s [env], the rates [env, terminal], and the ledger
            [env, row, relay] with the rows of `physics.OUTCOME`.
        """
        observations, ledger, bps = self.play(actions, (self.num_envs,))
        return observations, bps[2], bps[:2].T, ledger.transpose(2, 0, 1)

    def play(self, actions: Action, leading: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`step` for actions with the `leading` axes: the observations, and `stepping.advance`'s `ledger` and `bps`."""
        return self.carry_out(self.translate(actions, leading))

    def translate(self, actions: Action, leading: tuple[int, ...]) -> np.ndarray:
        """The first half of `play`: the action mode's work, which gives physical actions in their packed form."""
        if self.slot >= self.slots:
            raise _not_running("step")
        if type(actions) is not np.ndarray and isinstance(actions, Mapping):
            return read_physical(actions, leading, self.relays)
        return self.mode.translate(actions, leading, self.constants, self.views)

    def carry_out(self, asked: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The second half of `play`: the physics."""
        slot = self.slot
        n = self.num_envs
        ledger = np.empty((_ROWS, self.relays, n))
        bps = np.empty((3, n))
        episodes = self._episodes
        constants = self.constants
        utility = self.scoring
        self.slot = self.slots  # if the user's link or utility raises, the slot is half played and the episode is over
        if constants.own_link:
            advance_energy(episodes, asked, slot, ledger)
            channel = Channel(episodes.gains[slot].T, episodes.direct_gains[slot] if constants.hears_directly else None)
            bps[:2] = rates_bps(constants, channel, ledger[SPLIT].T, ledger[POWER].T).T
            score(episodes, slot, utility.least_counts, bps)
        else:
            advance(episodes, asked, slot, utility.least_counts, ledger, bps)
        if not self._compiled_utility:
            bps[2] = utility.worth_bps(constants, bps[:2].T)
        self.slot = slot = slot + 1
        return self._observer.observe(slot), ledger, bps

    @property
    def batch(self) -> Batch:
        """The running episodes, future included."""
        return self._loaded().take(slice(self._first, self._first + self.num_envs)).complete()

    def _loaded(self) -> Batch:
        if self._block is None:
            raise RuntimeError("no episode has begun: call reset() first")
        return self._block

    def instance(self, env: int = 0) -> Instance:
        """An env's running episode, future included."""
        return self._loaded().instance(self._first + range(self.num_envs)[env])

    def view(self, env: int = 0) -> View:
        """What one env's controller knows now."""
        if self.slot >= self.slots:
            raise _not_running("view")
        block = self._loaded()
        i = self._first + env
        energy_j = self._episodes.energy_j[..., env].copy()
        return View(
            constants=self.constants,
            slot=self.slot,
            slots=self.slots,
            time_s=float(block["start_s"][i]) + self.slot * self.constants.slot_s,
            gains=block["known_gains"][i, self.slot].copy(),
            mean_gains=block["mean_gains"][i].copy(),
            stored_j=energy_j[0],
            last_rf_j=energy_j[1],
            last_renewable_j=energy_j[2],
            running_min_bps=float(self._episodes.running_min_bps[env]),
            **{name: float(each[0]) for name, each in self._direct_knowledge(slice(i, i + 1)).items()},
        )

    def views(self) -> Views:
        """What the controller of each env knows now."""
        if self.slot >= self.slots:
            raise _not_running("views")
        block = self._loaded()
        rows = slice(self._first, self._first + self.num_envs)
        energy_j = self._episodes.energy_j.transpose(0, 2, 1).copy()
        return Views(
            constants=self.constants,
            slot=self.slot,
            slots=self.slots,
            time_s=block["start_s"][rows] + self.slot * self.constants.slot_s,
            gains=block["known_gains"][rows, self.slot].copy(),
            mean_gains=block["mean_gains"][rows].copy(),
            stored_j=energy_j[0],
            last_rf_j=energy_j[1],
            last_renewable_j=energy_j[2],
            running_min_bps=self._episodes.running_min_bps.copy(),
            **self._direct_knowledge(rows),
        )

    def _direct_knowledge(self, rows: slice) -> dict[str, np.ndarray]:
        """The views' fields of the direct link, if there is one, for some rows of the block."""
        if not self.constants.hears_directly:
            return {}
        block = self._loaded()
        return {
            "direct_gain": block["known_direct_gains"][rows, self.slot].copy(),
            "mean_direct_gain": block.mean_channel.heard_gain(self.constants)[rows].copy(),
        }

    def fork(self, count: int, rng: np.random.Generator) -> "EnvCore":
        """`count` envs that stand where the first one stands now, each with a future of its own, drawn from `rng`."""
        from .scenarios.futures import Futures  # it imports scipy, which takes a while

        if self.slot >= self.slots:
            raise _not_running("fork")
        if isinstance(self.source, Instance):
            raise InputError(
                "an env that is made from an instance has no law to draw a future from: "
                'make it from the scenario, and call reset(options={"instance": instance})'
            )
        fork = EnvCore(count, self.source, self.scoring, self.lookahead, self.mode.name, self.partition)
        fork.mode = self.mode
        fork.seed(int(rng.integers(2**63)))
        fork.reset(Futures(self.source, self.instance(), self.slot, self.lookahead, rng).draw(fork.num_envs))
        fork.slot = self.slot
        fork._episodes.energy_j[:] = self._episodes.energy_j[..., :1]
        fork._episodes.running_min_bps[:] = self._episodes.running_min_bps[0]
        return fork

    def action_masks(self) -> np.ndarray:
        """[env, action]: which discrete actions every chosen relay can pay for. After the last slot, all."""
        if self.slot >= self.slots:  # a vector env's next step only resets, and still takes an action
            return np.ones((self.num_envs, self.mode.choices), bool)
        return self.mode.masks(self.views())
