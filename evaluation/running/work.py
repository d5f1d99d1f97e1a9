"""The unit of work, one policy on some episodes, and what a process needs to do it."""

import contextlib
from dataclasses import dataclass, field

import numpy as np

from ...envs import InputError, Instance, Scenario
from ...envs.scenarios.batch import Batch
from ...envs.scenarios.own_digests import code_digests
from ...envs.system.physics import POWER, SELECTED, SPLIT
from ...envs.system.probes import link_digest
from ...envs.system.utility import Utility
from ...support.compiling import running_clocks
from ...support.fingerprint import same_outputs
from ...support.own_code import describe_error
from ..players.build import Player
from ..players.planners import Solver
from ..players.playing import Played, Solved, play
from ..results.journal import PlayedSchedules
from ..statistics.metrics import measure, measure_solution

WORKERS_DIFFER = (
    "it reads something that workers do not get, such as a file, an environment variable or a value set after import. "
    "Keep that in an attribute of your object, or use jobs = 1"
)


@dataclass(frozen=True, eq=False)
class Job:
    """`setting` and `policy` index a `Bench`, and `point` the sweep. `batch` and `seeds` are those of `episodes`.

    `link` is the digest of an own link that the episodes bring themselves, in place of the scenario's.
    """

    point: int
    setting: int
    policy: int
    episodes: range
    batch: Batch
    seeds: np.ndarray
    link: str = ""


@dataclass(eq=False)
class Answer:
    """What came of a job. Arrays have a leading episode axis.

    Attributes:
        error: why it failed, if it did.
        solved: a planner's solution as it gave it, for the cache.
        note: the planner's, for the tables.
        busy_s: how long the whole job took, without compilation.
    """

    error: str = ""
    measures: dict[str, np.ndarray] = field(default_factory=dict)
    rate_bps: np.ndarray | None = None
    actions: PlayedSchedules | None = None
    solved: Solved | None = None
    note: str = ""
    busy_s: float = 0.0


@dataclass
class Bench:
    """Everything but the episodes, ready-made, so that a worker reads no file.

    Attributes:
        scenarios: for each setting.
        own_code: for each setting, the `code_digests` as the caller found them.
        players: [setting][policy].
        cold: the policies that this process has yet to warm up. A user's own never is: it might remember.
        announces: whether the first worker should tell the user when it compiles.
        libraries: those that workers must have in the caller's versions.
        checked: the settings whose own code this process has probed.
    """

    utility: Utility
    outage_mbps: float | None
    scenarios: list[Scenario] = field(default_factory=list)
    own_code: list[dict[str, str]] = field(default_factory=list)
    players: list[list[Player]] = field(default_factory=list)
    cold: set[int] = field(default_factory=set)
    announces: bool = False
    libraries: tuple[str, ...] = ()
    checked: set[int] = field(default_factory=set)

    def run(self, job: Job) -> Answer:
        """Play a job, unless the user's link, utility or models compute other values here than for the caller."""
        self._check_own_code(job)
        player = self.players[job.setting][job.policy]
        if job.policy in self.cold and len(job.episodes) == 1:
            self.cold.remove(job.policy)
            self._warm_up(player, self.scenarios[job.setting])
        return self.play(player, job)

    def _check_own_code(self, job: Job) -> None:
        compared = []
        if job.setting not in self.checked:
            self.checked.add(job.setting)
            found = code_digests(self.scenarios[job.setting], self.utility)
            compared += [(key, found[key], expected) for key, expected in self.own_code[job.setting].items()]
        if job.link:
            compared.append(("forwarding", link_digest(job.batch.constants, job.batch.instance(0).channel), job.link))
        for key, here, expected in compared:
            if not same_outputs(here, expected):
                raise InputError(f"{key} gives other values on a worker than in this process: {WORKERS_DIFFER}")

    def play(self, player: Player, job: Job) -> Answer:
        """Whatever the player raises fails that job alone."""
        start_s = running_clocks()[0]
        try:
            played = play(player, job.batch, self.scenarios[job.setting], self.utility, job.seeds.tolist())
            answer = self.answer(job, played)
        except (Exception, SystemExit) as error:
            answer = Answer(describe_error(error))
        answer.busy_s = running_clocks()[0] - start_s
        return answer

    def answer(self, job: Job, played: Played) -> Answer:
        """Measure what was played, and keep only what the journal stores."""
        outcome, count = played.outcome, len(job.episodes)
        measures = measure(outcome, played.rate_bps, job.batch.constants, self.utility, self.outage_mbps)
        shared = {"seconds": played.seconds / count, "cpu_seconds": played.cpu_seconds / count}
        note = ""
        if played.solution:
            shared |= measure_solution(played.solution)
            note = played.solution.note
        measures |= {name: np.full(count, value, float) for name, value in shared.items()}
        actions = PlayedSchedules(outcome[:, :, SELECTED] > 0, outcome[:, :, SPLIT], outcome[:, :, POWER])
        return Answer("", measures, played.rate_bps, actions, played.solved, note)

    def _warm_up(self, player: Player, scenario: Scenario) -> None:
        """Keep imports and first calls out of the timings, with a training episode."""
        with contextlib.suppress(Exception):  # a real fault shows in the timed run
            instance = scenario.sample(partition="train")
            if isinstance(player, Solver):
                instance = _corner(instance)
            play(player, Batch.stack([instance]), scenario, self.utility, [0])

    def compile_causal(self) -> None:
        """Compile the rules' and agents' kernels. One process does it in less time than several that share parts."""
        for policy in sorted(self.cold):
            if not isinstance(player := self.players[0][policy], Solver):
                self._warm_up(player, self.scenarios[0])


def _corner(instance: Instance) -> Instance:
    """The first two slots of the first two relays."""
    return Instance(
        instance.constants.of_relays(slice(2)),
        instance.initial_j[:2],
        instance.gains[:2, :, :2],
        instance.relay_gains[:2, :2, :2],
        instance.renewable_w[:2, :2],
        instance.mean_gains[:, :2],
        direct_gains=None if instance.direct_gains is None else instance.direct_gains[:2],
    )
