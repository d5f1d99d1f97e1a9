"""What an evaluation will do, checked and built before anything is written."""

import os
from dataclasses import dataclass

from ...agents.run_folder import Run
from ...baselines import SOLVERS, Policy, check_support
from ...baselines.causal.policy import is_batched
from ...envs import InputError, Instance, Scenario
from ...envs.exchange.schedules import StoredSchedules
from ...envs.scenarios.imported import FileEpisodes, is_channel_file
from ...envs.scenarios.own_digests import code_digests
from ...envs.scenarios.own_models import check_own_code
from ...envs.scenarios.scenario import with_same_weather
from ...envs.tasks.sweeps import Sweep, check_effects
from ...envs.system.probes import link_digest
from ...envs.system.utility import Utility
from ...support.errors import check_integer
from ...support.fingerprint import digest
from ...support.unset import UnsetNumber
from ..episodes import Drawn, Episodes, Given, Instances, batch_digest, policy_seeds
from ..players.build import Player, make_player, player_notes
from ..players.fit import differences, fit_scenario, training_mismatch, weather_notes
from ..players.identity import libraries, version
from ..players.planners import BestKnown, OwnSolver, Planner
from ..players.specs import BEST_KNOWN, Spec, run_folder
from ..results.manifest import BATCH_NOTE
from ..results.units import PER_HZ
from ..statistics.metrics import MEGA
from .work import Bench, Job

DEFAULT_EPISODES = 100
MAX_EPISODES = 10_000_000
_COMPARED_EPISODES = 256  # of a file of channels, with the scenario's statistics
_NARROW_HZ = 1e4  # below it, the default outage threshold takes an SNR of more than 60 dB
_NARROW_OUTAGE = 0.05  # bit/s/Hz: what that threshold is in the default band of 2 MHz
SINGLY_UP_TO = 100  # episodes: so few cost little singly, and the times in the table are then those of single decisions


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `evaluate` that decide what is played. With `resumable`, the results are to be kept.

    An `outage_mbps` of None stands for each scenario's `target_rate_bps`.
    """

    specs: list[Spec]
    notes: list[str]
    sweep: Sweep
    before_settings: Scenario
    settings: list[str]
    utility: Utility
    episodes: int | None
    seed: int
    partition: str
    instances: Instances | None
    outage_mbps: float | None
    rate_unit: str
    batch: bool | None
    resumable: bool
    progress: bool

    @property
    def has_fixed_instances(self) -> bool:
        """Whether the episodes are whole instances, which take nothing from the scenario."""
        return self.instances is not None and not is_channel_file(self.instances)


class RunPlan:
    """A setting is a point of the sweep at one size, for which the policies are built.

    Attributes:
        sources: the episodes of each point.
        episodes: how many of them are played.
        bandwidths_hz: those of the episodes.
        outage_mbps: the request's, unless that is a default which no rate reaches.
        batched: the policies that play many episodes at once.
        notes: what a reader of the results must know.
        noted_at: for each note that was found at a point of the sweep, all the points at which it was.
        own_code: for `utility` and `forwarding`, where the user's own code stands for them, a hash of it at all points.
    """

    def __init__(self, request: Request) -> None:
        self.request, self.specs = request, request.specs
        self.notes = list(request.notes)
        self.noted_at: dict[str, set[int]] = {}
        self.sources, scenarios = self._open_sources()
        self.episodes = self._count_episodes()
        self.bandwidths_hz: set[float] = set()
        for source, scenario in zip(self.sources, scenarios, strict=True):
            for episode in range(self.episodes if request.has_fixed_instances else 1):
                instance = source[episode]
                self._check_served(scenario, instance)
                self.bandwidths_hz.add(instance.constants.bandwidth_hz)
        if request.rate_unit == PER_HZ and request.has_fixed_instances and len(self.bandwidths_hz) > 1:
            raise InputError(f"rate_unit = {PER_HZ!r} is not allowed: the instances differ in bandwidth")
        self.outage_mbps = self._outage_mbps()
        self.bench = Bench(request.utility, self.outage_mbps, libraries=libraries(self.specs))
        for policy, spec in enumerate(self.specs):
            if spec.kind in ("rule", "agent", "solver") and spec.source != BEST_KNOWN:
                self.bench.cold.add(policy)
        self._settings: dict[tuple[int, int, int], int] = {}
        self._versions: list[list[str]] = []
        for point, scenario in enumerate(scenarios):
            self._add_point(point, scenario)
        digests = [code_digests(scenario, request.utility) for scenario in scenarios]
        by_key = {key: [each.get(key) for each in digests] for key in ("utility", "forwarding")}
        self.own_code = {key: digest(codes) for key, codes in by_key.items() if any(codes)}
        self.batched = self._choose_batched()

    def _note(self, notes: list[str], point: int | None = None) -> None:
        self.notes = list(dict.fromkeys([*self.notes, *notes]))
        if point is not None:
            for note in notes:
                self.noted_at.setdefault(note, set()).add(point)

    def _outage_mbps(self) -> float | None:
        asked_mbps, bandwidth_hz = self.request.outage_mbps, max(self.bandwidths_hz)
        if not isinstance(asked_mbps, UnsetNumber) or bandwidth_hz >= _NARROW_HZ:
            return None if asked_mbps is None else float(asked_mbps)
        cause = f"The default threshold of {asked_mbps:g} Mbit/s is out of reach in {bandwidth_hz:g} Hz"
        threshold_bps = _NARROW_OUTAGE * bandwidth_hz
        self._note([f"{cause}, so outage is counted below {threshold_bps:g} bit/s: set --outage-mbps for another."])
        return threshold_bps / MEGA

    def _open_sources(self) -> tuple[list[Episodes], list[Scenario]]:
        """Each point's episodes, and the scenario for which its policies are set up."""
        request, sweep = self.request, self.request.sweep
        if request.instances is not None and request.has_fixed_instances:
            if keys := ", ".join(sweep.scenario_keys):
                raise InputError(f"sweep {keys} with instances is not allowed: instances are fixed; drop one")
            return [Given(request.instances, sweep.base.constants)] * len(sweep.points), sweep.scenarios
        path = os.fspath(request.instances) if isinstance(request.instances, str | os.PathLike) else ""
        self._note(check_effects(sweep, request.before_settings, path, request.partition, request.utility))
        sources: list[Episodes] = []
        scenarios = list(sweep.scenarios)
        for point, scenario in enumerate(with_same_weather(sweep.scenarios)):
            specs = [spec.at(point) for spec in self.specs]
            if path or scenario.channels_path:
                trained_on = [Run.load(folder).training for spec in specs if (folder := run_folder(spec))]
                file = FileEpisodes(scenario, path or None, request.seed, request.partition, trained_on)
                self._note(file.notes, point)
                sources.append(Given(file))
                scenarios[point] = file.scenario
                if not file.draws_renewable:
                    continue
            else:
                sources.append(Drawn(scenario, request.seed, request.partition))
            for spec in specs:
                self._note(weather_notes(spec, scenario, request.utility, request.partition), point)
        return sources, scenarios

    def _count_episodes(self) -> int:
        given = min((len(source) for source in self.sources if isinstance(source, Given)), default=0)
        asked = (given or DEFAULT_EPISODES) if self.request.episodes is None else self.request.episodes
        return check_integer("episodes", asked, 1, given or MAX_EPISODES)

    def _check_served(self, scenario: Scenario, instance: Instance) -> None:
        """Refuse, before any policy is tuned, an episode that cannot be scored or that a solver cannot serve."""
        utility = self.request.utility
        if utility.level_bps(instance.constants) != utility.level_bps(scenario.constants):
            raise InputError(
                f"an instance has target_rate_bps = {instance.constants.target_rate_bps}, "
                f"and the scenario {scenario.target_rate_bps}: set the scenario's to the same"
            )
        check_own_code(instance, utility)
        for spec in self.specs:
            if spec.kind == "solver" and spec.source in SOLVERS:
                check_support(spec.source, instance, utility)

    def _add_point(self, point: int, scenario: Scenario) -> None:
        source, request = self.sources[point], self.request
        fixed = request.has_fixed_instances
        for episode in range(self.episodes if fixed else 1):  # every file is checked now
            self._add_setting(point, scenario, source[episode])
        players = self.bench.players[-1]
        if any(isinstance(player, BestKnown) for player in players):
            for episode in range(self.episodes):
                BestKnown().solve(source[episode], request.utility, 0)
        causal = any(isinstance(player, Policy) for player in players)
        compared = (source[each] for each in range(self.episodes if fixed else min(self.episodes, _COMPARED_EPISODES)))
        if request.instances is not None and causal and (found := differences(scenario, compared)):
            set_up = f"Causal policies are set up for scenario {scenario.name}"
            self._note([f"{set_up}, but the instances differ from it in {', '.join(found)}."], point)

    def _add_setting(self, point: int, scenario: Scenario, instance: Instance) -> None:
        if (point, instance.relays, instance.slots) in self._settings:
            return
        self._settings[point, instance.relays, instance.slots] = len(self.bench.scenarios)
        fitted, request = fit_scenario(scenario, instance), self.request
        players = [self._make_player(policy, point, fitted) for policy in range(len(self.specs))]
        self.bench.scenarios.append(fitted)
        self.bench.own_code.append(code_digests(fitted, request.utility))
        self.bench.players.append(players)
        self._versions.append([])
        for spec, player in zip((each.at(point) for each in self.specs), players, strict=True):
            self._note(training_mismatch(spec, fitted, request.utility, request.sweep.keys), point)
            self._note(player_notes(player), point)
            self._versions[-1].append(version(spec, player, fitted) if request.resumable else "")

    def _make_player(self, policy: int, point: int, scenario: Scenario) -> Player:
        spec = self.specs[policy].at(point)
        if spec.kind == "schedules":
            source = self.sources[point]
            file = source.items if isinstance(source, Given) and isinstance(source.items, FileEpisodes) else None
            stored = StoredSchedules(spec.source, file or source, self.episodes, **spec.options)
            self._note(stored.notes, point)
            return OwnSolver(stored)
        return make_player(spec, scenario, self.request.utility, self.request.progress)

    def _choose_batched(self) -> set[int]:
        wanted = self.episodes > SINGLY_UP_TO if self.request.batch is None else self.request.batch
        batched = {
            policy
            for policy, players in enumerate(zip(*self.bench.players, strict=True))
            if wanted and all(isinstance(player, Policy) and is_batched(player) for player in players)
        }
        if labels := ", ".join(self.specs[policy].label for policy in sorted(batched)):
            self._note([f"{BATCH_NOTE}: {labels}."])
        return batched

    def is_offline(self, policy: int) -> bool:
        """Whether a policy plans whole episodes."""
        return isinstance(self.bench.players[0][policy], Planner)

    def is_decentralised(self, policy: int) -> bool:
        """Whether each relay decides on its own observation, at every point."""
        return all(getattr(players[policy], "decentralised", False) is True for players in self.bench.players)

    def setting(self, point: int, relays: int, slots: int) -> int:
        """Where in the bench the players for episodes of this size are."""
        return self._settings[point, relays, slots]

    def job(self, point: int, policy: int, episodes: range) -> Job:
        """A policy on the first of these episodes, and on as many more as can be played side by side with it."""
        batch = self.sources[point].take(episodes.start, len(episodes))
        count, slots, _, relays = batch["gains"].shape
        seeds, link = policy_seeds(self.request.seed, episodes[:count]), ""
        if self.request.has_fixed_instances and batch.constants.own_link:
            link = link_digest(batch.constants, batch.instance(0).channel)
        return Job(point, self.setting(point, relays, slots), policy, episodes[:count], batch, seeds, link)

    def key(self, job: Job) -> str:
        """A hash of all that makes a job's results."""
        if not self.request.resumable:
            return ""
        system = self.request.utility.name, self.bench.own_code[job.setting], job.link
        return digest(self._versions[job.setting][job.policy], system, batch_digest(job.batch))[:20]
