"""Training each seed at each point of a sweep, on several cores or a cluster."""

import contextlib
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from ..envs.tasks.sweeps import Sweep
from ..support.errors import InputError
from ..support.fingerprint import OWN_CODE, same_outputs
from ..support.lock import locked
from ..support.own_code import describe_error
from ..support.workers.cluster import ClusterLike
from ..support.workers.executor import checked_jobs, executor
from .experiment_folder import EXPERIMENT_FILE, Experiment, Values, is_finished, run_name
from .identity import check_same_code, source_digests
from .run_folder import RUN_FILE, WEIGHTS_FILE
from .training import TrainingRequest, carry_out, check_free, needs_former, planned_run

Files = dict[str, bytes]  # a run folder's, by their paths within it


class Workers(NamedTuple):
    """Where runs are trained, as `evaluate` takes it, and whether a progress bar counts them."""

    jobs: int | None
    cluster: ClusterLike | None
    progress: bool


class _Job(NamedTuple):
    """One run. A cluster's worker may have another disk, so it gets the folder's `files`, and sends them back."""

    request: TrainingRequest
    folder: Path
    files: Files | None = None


class _Trained(NamedTuple):
    error: str = ""
    files: Files | None = None


def _read_files(folder: Path) -> Files:
    paths = [path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".")]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _replace_folder(folder: Path, files: Files) -> None:
    """By renaming, so that a kill leaves no mix of old and new files."""
    folder.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
        (new := Path(scratch, "new")).mkdir()
        for name, content in files.items():
            (new / name).parent.mkdir(exist_ok=True)
            (new / name).write_bytes(content)
        if folder.exists():
            folder.rename(Path(scratch, "old"))
        new.rename(folder)


class _Training:
    """What a worker does. Whatever a run raises fails that run alone."""

    announces = False
    libraries: tuple[str, ...] = ("numpy", "numba", "gymnasium", "torch", "stable-baselines3")

    def run(self, job: _Job) -> _Trained:
        try:
            for key, found in source_digests(job.request.task).items():
                if not same_outputs(found, job.request.sources[key]):
                    raise InputError(f"{key} gives other values on the worker than it gave here: use --jobs 1")
            if job.files is None:
                carry_out(job.request, job.folder, progress=False)
                return _Trained()
            with tempfile.TemporaryDirectory() as scratch:
                _replace_folder(folder := Path(scratch, "run"), job.files)
                carry_out(job.request, folder, progress=False)
                return _Trained(files=_read_files(folder))
        except Exception as error:
            return _Trained(str(error) if isinstance(error, InputError) else describe_error(error))


def _lacks_agent(run: Path) -> bool:
    return not (run / WEIGHTS_FILE).exists()


def _earlier(folder: Path, asked: Experiment) -> tuple[Experiment, dict[Path, Values]]:
    """The folder's record, and a begun run of each point that has one. Until then, the folder takes any experiment."""
    if not (folder / EXPERIMENT_FILE).exists():
        check_free(folder)
        return asked, {}
    earlier = Experiment.load(folder)
    begun: dict[Path, Values] = {}
    for point in earlier.points:
        runs = sorted((folder / run_name(point, seed) for seed in earlier.seeds), key=_lacks_agent)
        begun |= dict.fromkeys([run for run in runs if (run / RUN_FILE).exists()][:1], point)
    if not begun:
        return asked, {}
    if earlier.keys != asked.keys:
        theirs, ours = (", ".join(each.keys) or "nothing" for each in (earlier, asked))
        raise InputError(f"out = {str(folder)!r} holds a sweep of {theirs} (here {ours}): use another folder")
    return earlier, begun


def _check_own_code(begun: dict[Path, Values], requests: list[TrainingRequest], points: list[Values]) -> None:
    """An own object must be the same in all runs that name it, whether they are of its point or of another."""
    for run_folder, theirs in begun.items():
        objects = {key: value for key, value in theirs.items() if str(value).startswith(OWN_CODE)}
        alike = (at for at, ours in enumerate(points) if objects.items() <= ours.items())
        if (at := points.index(theirs) if theirs in points else next(alike, None)) is not None:
            parameters = {key: theirs[key] for key in theirs if "." in key and theirs[key] != points[at][key]}
            check_same_code(run_folder, requests[at].task.replace(parameters) if parameters else requests[at].task)


def _plan(
    requests: list[TrainingRequest], sweep: Sweep, seeds: list[int], folder: Path
) -> tuple[Experiment, list[_Job]]:
    """The record with the new points and seeds, and the runs that have steps to take. Nothing is written."""
    first = requests[0]
    experiment, begun = _earlier(folder, Experiment(sweep.base.keys(), first.task.score.name, sorted(sweep.keys)))
    points = [experiment.point_of(*each) for each in zip(sweep.tasks, sweep.points, strict=True)]
    varied = ["seed", *sweep.keys] + ["utility"] * ("default_utility" in sweep.keys)
    sample = min(begun, key=_lacks_agent, default=None)
    if sample and (like := planned_run(first, sample, varied)).algo != "value":
        requests = [replace(request, action_mode=like.action_mode) for request in requests]
    if sample and needs_former(first, sample, varied):  # new runs must be like the others
        requests = [replace(request, former=True) for request in requests]
    _check_own_code(begun, requests, points)
    experiment.points += [point for point in points if point not in experiment.points]
    experiment.seeds = sorted({*experiment.seeds, *seeds})
    jobs = []
    for point, request in zip(points, requests, strict=True):
        for seed in seeds:
            run_folder = folder / run_name(point, seed)
            run = planned_run(replace(request, seed=seed), run_folder)
            if not (run.progress.get("finished") and is_finished(run_folder)):
                # The settings as they are now, since their file may be edited meanwhile, or be on another machine.
                config = {key: value for key, value in run.config.items() if key != "stock"}
                jobs.append(_Job(replace(request, seed=seed, steps=run.steps, config=config), run_folder))
    return experiment, jobs


def train_experiment(
    requests: list[TrainingRequest], sweep: Sweep, seeds: Sequence[int], folder: Path, where: Workers
) -> dict[Path, str]:
    """Train each point's request with each seed, as far as the folder lacks it. Returns each failed run's error."""
    seeds, failed = list(dict.fromkeys(seeds)), {}
    _plan(requests, sweep, seeds, folder)  # a refused request leaves no folder and no lock behind
    with executor(_Training(), checked_jobs(where.jobs), where.cluster) as pool, locked(folder):
        experiment, jobs = _plan(requests, sweep, seeds, folder)
        experiment.save(folder)
        total = len(requests) * len(seeds)
        sent = (job._replace(files=_read_files(job.folder)) if where.cluster else job for job in jobs)
        hidden = None if where.progress else True  # None: unless on a terminal
        bar = tqdm(total=total, initial=total - len(jobs), unit="run", disable=hidden, smoothing=0)
        with bar, contextlib.closing(pool.run(sent)) as answers:
            for job, answer in answers:
                if answer.error:
                    failed[job.folder] = answer.error
                    bar.set_postfix(failed=len(failed), refresh=False)
                elif answer.files:
                    _replace_folder(job.folder, answer.files)
                bar.update()
    return dict(sorted(failed.items()))
