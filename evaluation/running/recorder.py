"""Between the backlog and the workers: answers from the cache, and everything written down."""

import contextlib
import math
import warnings
from collections.abc import Iterator

from tqdm import tqdm

from ...envs import InputError, simulate
from ..episodes import Given
from ..players.planners import Solver
from ..players.playing import future_seen, replay
from ..results.journal import Block, Entry, Journal
from ..statistics.metrics import mean_gain_db
from .backlog import Backlog
from .cache import SolutionCache, solution_key
from .plan import RunPlan
from .replays import Verdict, compare_actions
from .work import WORKERS_DIFFER, Answer, Job


class Recorder:
    """Hands out the jobs that the solution cache does not answer, and writes down every answer."""

    def __init__(self, plan: RunPlan, backlog: Backlog, journal: Journal, cache: SolutionCache, bar: tqdm) -> None:
        self._plan, self._backlog, self._journal, self._cache, self._bar = plan, backlog, journal, cache, bar
        self._cache_keys: dict[Job, str] = {}
        self._warned: set[int] = set()
        self._failed = 0
        self._unchecked = {policy for policy, spec in enumerate(plan.specs) if spec.kind in ("callable", "object")}

    def open_jobs(self) -> Iterator[Job]:
        """What the workers must play."""
        for job in self._backlog.jobs():
            if answer := self._from_cache(job):
                self._write(job, answer, cached=True)
            else:
                yield job

    def _from_cache(self, job: Job) -> Answer | None:
        bench = self._plan.bench
        if not isinstance(solver := bench.players[job.setting][job.policy], Solver):
            return None
        instance = job.batch.instance(0)
        key = solution_key(solver, instance, bench.utility, int(job.seeds[0]))
        if solved := self._cache.get(key):
            # It is solved anew if its schedule is damaged, or scores otherwise than it did.
            with contextlib.suppress(InputError):
                score_bps = simulate(solver.problem(instance), solved.solution.schedule).utility_bps(bench.utility)
                if math.isclose(score_bps, solved.solution.utility_bps):
                    return bench.answer(job, replay(solver, solved, instance, bench.utility))
        self._cache_keys[job] = key
        return None

    def check_worker(self, job: Job, answer: Answer) -> None:
        """Play a worker's first answer for each own policy again here, and refuse the run if the actions differ."""
        if job.policy not in self._unchecked or answer.actions is None:
            return
        self._unchecked.remove(job.policy)
        label, verdict = self._plan.specs[job.policy].label, compare_actions(self._plan, [(job, answer.actions)])
        if verdict is Verdict.DIFFERENT:
            raise InputError(f"{label} acts otherwise on a worker than in this process: {WORKERS_DIFFER}")
        if verdict is Verdict.UNKNOWN:
            warnings.warn(
                f"{label} does not repeat its actions in this process, so its scores may depend on the workers",
                stacklevel=2,
            )

    def record(self, job: Job, answer: Answer) -> None:
        """Take a worker's answer."""
        label = self._plan.specs[job.policy].label
        if answer.error and len(job.episodes) > 1:
            self._backlog.hand_back(job)
            if job.policy not in self._warned:
                self._warned.add(job.policy)
                warnings.warn(f"a batch of {label} failed ({answer.error}), and is played singly", stacklevel=2)
            return
        if not answer.error:
            self._backlog.took(job, answer.busy_s)
        if (key := self._cache_keys.pop(job, "")) and answer.solved:
            self._cache.put(key, answer.solved)
        self._write(job, answer, cached=False)

    def _write(self, job: Job, answer: Answer, cached: bool) -> None:
        plan, batch = self._plan, job.batch
        source = plan.sources[job.point]
        names = list(map(source.name, job.episodes)) if isinstance(source, Given) else []
        solution = answer.solved and answer.solved.solution
        history = (
            {name: getattr(solution.history, name) for name in ("best_by_round", "inner_steps")} if solution else {}
        )
        entry = Entry(
            key=plan.key(job),
            point=job.point,
            policy=plan.specs[job.policy].label,
            episodes=job.episodes,
            slots=batch["gains"].shape[1],
            relays=batch["gains"].shape[3],
            one_way=batch.constants.one_way,
            outage_mbps=plan.outage_mbps,
            saw_future=future_seen(plan.bench.players[job.setting][job.policy], batch),
            cached=cached,
            note=answer.note,
            error=answer.error,
            names=names if any(names) else [],
            history=history,
        )
        measures = answer.measures | {"policy_seed": job.seeds}
        if "weather_block" in batch.arrays:
            measures["weather_block"] = batch["weather_block"]
        if isinstance(source, Given):  # drawn episodes are independent, but these may be a series
            measures["gain_db"] = mean_gain_db(batch["gains"])
        self._journal.append(Block(entry, measures, answer.rate_bps, answer.actions))
        if answer.error:
            self._failed += 1
            self._bar.set_postfix(failed=self._failed, refresh=False)
        self._bar.update(len(job.episodes))
