"""The second stage of an evaluation: from the plan to blocks of played episodes, by workers or from the cache."""

import contextlib
import warnings
from collections import deque
from collections.abc import Generator, Iterator

from ...envs.tasks.policy import Policy
from ...support.errors import InputError
from ...support.workers.executor import Executor
from ...support.workers.work import Lost
from ..players.specs import Player
from ..players.versions import SOLVER_LIBRARIES
from ..results.journal import Block, Entry
from .backlog import Backlog
from .cache import SolutionCache
from .plan import RunPlan
from .replays import Repetition, compare_actions
from .work import WORKERS_DIFFER, Answer, EvaluationWork, Job


def work_of(plan: RunPlan) -> EvaluationWork:
    """What each worker is given once."""
    cold = {policy for policy, spec in enumerate(plan.specs) if not spec.code}
    libraries = dict.fromkeys([*SOLVER_LIBRARIES, *(name for spec in plan.specs for name in spec.libraries)])
    return EvaluationWork(plan.task_players, cold, tuple(libraries))


def _future_seen(player: Player, job: Job) -> str:
    """For the tables: `no`, `yes`, `forecast` or `k ahead`."""
    if isinstance(player, Policy):
        return f"{player.lookahead} ahead" if player.lookahead else "no"
    return "forecast" if player.on_forecast and job.batch.has_forecast else "yes"


def _block(plan: RunPlan, job: Job, answer: Answer, cached: bool = False) -> Block:
    source = plan.sources[job.point]
    names = list(map(source.name, job.episodes)) if source.name(job.episodes.start) else []
    history = answer.solved and answer.solved.solution.history
    entry = Entry(
        key=plan.key(job),
        point=job.point,
        policy=plan.specs[job.policy].label,
        episodes=job.episodes,
        slots=job.batch.slots,
        saw_future=_future_seen(plan.players_of(job).players[job.policy], job),
        cached=cached,
        note=answer.note,
        error=answer.error,
        names=names,
        history={"best_by_round": history.best_by_round, "inner_steps": history.inner_steps} if history else {},
    )
    return Block(entry, answer.measures | {"policy_seed": job.seeds} | source.measures(job.batch), answer.arrays)


def _check_worker(plan: RunPlan, job: Job, answer: Answer) -> None:
    """Play a worker's job again here, and refuse the run if the actions differ."""
    label, verdict = plan.specs[job.policy].label, compare_actions(plan, [(job, answer.arrays)])
    if verdict is Repetition.DIFFERENT:
        raise InputError(f"{label} acts otherwise on a worker than in this process: {WORKERS_DIFFER}")
    if verdict is Repetition.UNKNOWN:
        warnings.warn(
            f"{label} does not repeat its actions in this process, so its scores may depend on the workers",
            stacklevel=2,
        )


def play_missing(
    plan: RunPlan, kept: list[Entry], pool: Executor, cache: SolutionCache
) -> Generator[Block, None, None]:
    """Play all episodes but those of the `kept` blocks, and give each block as it ends."""
    backlog = Backlog(plan, kept, pool.workers)
    cached: deque[Block] = deque()
    own = set() if pool.is_here else {policy for policy, spec in enumerate(plan.specs) if spec.code}
    checked: set[tuple[int, int]] = set()

    def uncached_jobs() -> Iterator[Job]:
        for job in backlog.jobs():
            task, _, players = plan.players_of(job)
            if answer := cache.answer(task, players[job.policy], job):
                cached.append(_block(plan, job, answer, cached=True))
            else:
                yield job

    while backlog:
        with contextlib.closing(pool.run(uncached_jobs())) as answers:
            for job, reply in answers:
                answer = Answer(reply.error) if isinstance(reply, Lost) else reply
                if answer.error and len(job.episodes) > 1:
                    backlog.hand_back(job, answer.error)
                    continue
                if not answer.error:
                    backlog.took(job, answer.busy_s)
                    if job.policy in own and (job.policy, job.point) not in checked:
                        checked.add((job.policy, job.point))
                        _check_worker(plan, job, answer)
                cache.keep(job, answer)
                yield _block(plan, job, answer)
                while cached:
                    yield cached.popleft()
    yield from cached
