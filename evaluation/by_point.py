"""Policies that differ from one point of a sweep to the next: an experiment's agents, and swept options."""

from dataclasses import replace
from pathlib import Path

from ..agents.experiment_folder import EXPERIMENT_FILE, Experiment, is_finished, point_text, run_name
from ..agents.run_folder import Run
from ..envs.tasks.sweeps import Sweep
from ..support.errors import InputError, check_choice
from .players.specs import Spec
from .policies import check_labels, with_options


def experiment_folder(spec: Spec) -> Path | None:
    """The folder that the user named, if it holds a whole experiment."""
    return spec.folder if spec.folder and (spec.folder / EXPERIMENT_FILE).is_file() else None


def _seeds_of(spec: Spec, folder: Path, sweep: Sweep) -> tuple[list[Spec], list[str]]:
    """A pool, whose members are the seeds that have an agent at every point, and notes on it."""
    experiment = Experiment.load(folder)
    seeds, points = experiment.seeds, []
    for task, swept in zip(sweep.tasks, sweep.points, strict=True):
        point = experiment.point_of(task, swept)
        points.append(point)
        if not (seeds := [seed for seed in seeds if is_finished(folder / run_name(point, seed))]):
            others = "; ".join(map(point_text, experiment.points))
            advice = f"train it, or --sweep or --set those that it has ({others:.200})"
            if point in experiment.points:
                advice = f"finish training it with the seeds {experiment.seeds}"
            raise InputError(f"{folder} has no agent{f' for {point_text(point)}' * bool(point)}: {advice}")
    pool, members, steps = spec.pool or spec.label, [], set()
    for seed in seeds:
        member = replace(spec, label=f"{spec.label} seed {seed}", pool=pool)
        runs = [folder / run_name(point, seed) for point in points]
        members.append(replace(member, by_point=tuple(replace(member, source=str(run)) for run in runs)))
        steps |= {Run.load(run).steps for run in runs}
    notes = [f"{spec.label} was trained for {min(steps):,} to {max(steps):,} steps."] if len(steps) > 1 else []
    if lacking := ", ".join(str(seed) for seed in experiment.seeds if seed not in seeds):
        notes.append(f"{spec.label} leaves out the seeds that are not finished at every point: {lacking}.")
    return members, notes


def _with_swept_options(spec: Spec, sweep: Sweep) -> Spec:
    by_point = []
    for point, swept in enumerate(sweep.options):
        options = {option: value for (label, option), value in swept.items() if label in (spec.label, spec.pool)}
        if not options:
            return spec
        if refused := options.keys() & {*spec.options, "label", "pool"}:
            raise InputError(f"sweep {spec.label}.{min(refused)} is not allowed: the policy has its value already")
        by_point.append(with_options(spec.at(point), label=spec.label, **options))
    return replace(spec, by_point=tuple(by_point))


def vary_by_point(specs: list[Spec], sweep: Sweep) -> tuple[list[Spec], list[str]]:
    """The policies, with each experiment as its seeds and with `by_point` filled in; and notes for the table."""
    varied, notes = [], []
    for spec in specs:
        members, remarks = _seeds_of(spec, folder, sweep) if (folder := experiment_folder(spec)) else ([spec], [])
        varied += members
        notes += remarks
    labels = check_labels(varied)
    for label, _ in sweep.options[0]:
        check_choice("policy in the sweep", label, labels)
    return [_with_swept_options(spec, sweep) for spec in varied], notes
