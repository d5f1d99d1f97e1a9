"""`evaluate`, in five stages: plan, play, store, summarise, draw."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from tqdm import tqdm

from ..agents.run_folder import save_arrays
from ..baselines.families import load_task
from ..envs import Scenario
from ..envs.scenarios.streams import PARTITIONS
from ..envs.system.utility import UtilityLike
from ..envs.tasks.sweeps import Axes, make_sweep
from ..support.console import each_warning_once
from ..support.errors import InputError, check_choice, check_flag, check_integer
from ..support.lock import locked
from ..support.process_state import process_state_kept
from ..support.unset import DEFAULT_UTILITY, UnsetNumber
from ..support.workers.cluster import ClusterLike
from ..support.workers.executor import checked_jobs, executor
from .by_point import vary_by_point
from .families import classes_of
from .head_start import HeadStart
from .loading import Results, summarise
from .options import DEFAULT_OUTAGE_MBPS
from .players.specs import SolverSpec
from .policies import parse_specs
from .relay.given import Instances
from .results.folder import OWN_MEASURES, ResultsFolder, Scratch
from .results.journal import Block, Entry, Journal
from .results.manifest import read_manifest, write_manifest
from .running.cache import SolutionCache
from .running.description import choose_compared, choose_reference, describe
from .running.learning import learning_curves
from .running.measuring import measure_stored, parse_measures
from .running.plan import Request, RunPlan
from .running.playing import play_missing, work_of
from .running.resume import check_not_foreign, claim


def _total(plan: RunPlan) -> int:
    return len(plan.sources) * plan.episodes * len(plan.specs)


def _store(blocks: Iterator[Block], folder: Path, plan: RunPlan, kept: list[Entry]) -> None:
    """Write each block down as it ends, and count it on the progress bar."""
    journal, failed = Journal(folder), 0
    hidden = None if plan.request.progress else True  # None: unless on a terminal
    done = sum(len(entry.episodes) for entry in kept)
    with tqdm(total=_total(plan), initial=done, unit="episode", disable=hidden, smoothing=0.05) as bar:
        for block in blocks:
            journal.append(block)
            if block.entry.error:
                bar.set_postfix(failed=(failed := failed + 1), refresh=False)
            bar.update(len(block.entry.episodes))


def _draw(results: Results, plan: RunPlan, folder: Path, report: bool) -> None:
    from .report.files import write_report, write_tables  # matplotlib takes a while to import

    write_tables(results, folder)
    if report:
        write_report(results, folder, plan.sources)


@process_state_kept()
def evaluate(
    policies: object,
    scenario: str | os.PathLike[str] | Scenario = "zigbee",
    utility: UtilityLike = DEFAULT_UTILITY,
    episodes: int | None = None,
    seed: int = 0,
    *,
    settings: Iterable[str] = (),
    partition: str = "test",
    sweep: Axes | None = None,
    instances: Instances | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
    export: str | os.PathLike[str] | None = None,
    reference: str | None = None,
    compare: str | None = None,
    outage_mbps: float = DEFAULT_OUTAGE_MBPS,
    rate_unit: str = "auto",
    cache: str | os.PathLike[str] | bool = True,
    batch: bool | None = None,
    jobs: int | None = 1,
    cluster: ClusterLike | None = None,
    progress: bool = False,
    measures: object = (),
) -> Results:
    """Play each policy on the same episodes, and compare them (docs/evaluation.md).

    In a folder that goes on, an agent is known by its weights and settings, not by its path. A policy that is passed as
    an object is played again. One that is named as `module:name` must act as it did on some stored episodes. A change
    to the code or parameters of your link or utility is refused, as are fewer episodes or policies.

    The global random generators and thread counts are as they were afterwards. Calls in several threads take turns.

    Args:
        policies: a list of what `run_policy` takes, or a mapping from each label to a policy, or to a list of
            training seeds to pool. An experiment's folder stands for each point's own agents, pooled.
        scenario: a name, a TOML path or a Scenario. Episode i is `scenario.sample(seed, partition, i)`.
        utility: "sum", "min", "throughput", or an `OwnUtility`; by default the scenario's.
        episodes: how many, at each point of a sweep; by default 100, or all of `instances`.
        seed: of the episodes and the policies.
        settings: changes to the scenario as `key=value` texts, like `--set`.
        partition: "test", or for tuning "validation" or "train".
        sweep: `{key: values}`. Several keys make a grid, and `{(key, key): pairs}` moves keys together.
            `LABEL.OPTION` is an option of a policy, and `forwarding.NAME` or `utility.NAME` a parameter of your code.
        instances: played in place of drawn episodes: Instances, a folder of their files, or a file of channels.
        out: the results folder, in which an interrupted run goes on. Without it only the solution cache is kept.
        overwrite: discard the results that `out` holds.
        report: whether learning curves are played, and `out` also gets the figures and `report.html`.
        export: a `.mat`, `.npz` or `.csv` file for the instances and every policy's schedules, rates and stores.
        reference: the label of the policy that shares are taken of; by default `bpso-gp`, or else `bpso-grid`.
        compare: the label of the policy whose paired differences the table shows.
        outage_mbps: the rate in Mbit/s below which a slot is an outage. Under `throughput`, the target is.
            Left out, it is 0.05 bit/s/Hz in a band below 10 kHz.
        rate_unit: of the tables and figures: "bit/s" to "Gbit/s", "bit/s/Hz", or "auto" to go by the magnitude.
        cache: the solution cache's folder, True for the user's default one, or False for none.
        batch: whether policies with a batched form play many episodes at once; by default above 100 episodes.
        jobs: worker processes; None takes all cores.
        cluster: a Dask cluster, its client or its scheduler's address, to play on in place of `jobs`.
        progress: show a progress bar, if standard error is a terminal.
        measures: functions `f(played, instance)` that give one number for an episode, from what `simulate` gives; or a
            mapping from names to them. Each becomes a column, with its interval and paired differences.

    Returns:
        The tables of episodes, means and differences. Failed episodes are listed there, and give a warning.

    Raises:
        InputError: for bad input, and if `out` holds other results or a live run.
        BoundError: if a policy beats a bound that rests on no claim of your own link or utility.

    Example:
        >>> results = evaluate(["random", "greedy"], "swipt", episodes=5, sweep={"distance_m": [4, 6]})
        >>> results.summary[["distance_m", "policy"]].values.tolist()
        [[4.0, 'random'], [4.0, 'greedy'], [6.0, 'random'], [6.0, 'greedy']]
    """
    before_settings, specs = load_task(scenario, utility), parse_specs(policies)
    settings, workers = [settings] if isinstance(settings, str) else list(settings), checked_jobs(jobs)
    if overwrite and out is None:
        raise InputError("overwrite without out is not allowed: name the folder")
    labels = [label for spec in specs for label in (spec.label, spec.pool)]
    grid = make_sweep(before_settings.with_settings(settings), sweep, labels)
    if len({task.score.name for task in grid.tasks}) > 1:
        raise InputError("sweep default_utility is not allowed, since a run has one utility: evaluate once for each")
    specs, notes = vary_by_point(specs, grid)
    classes = classes_of(grid.base.keys())
    own_measures = parse_measures(measures, [*grid.keys, *classes.rows.taken_names])
    shown = {
        "reference": choose_reference(specs, reference, classes.plan.references),
        "compare": choose_compared(specs, compare),
    }
    family_options = {
        "instances": instances,
        "export": export,
        "outage_mbps": None if isinstance(outage_mbps, UnsetNumber) else outage_mbps,
        "rate_unit": None if rate_unit == "auto" else rate_unit,
    }
    request = Request(
        specs=specs,
        notes=notes,
        sweep=grid,
        before_settings=before_settings,
        settings=settings,
        episodes=episodes,
        seed=check_integer("seed", seed),
        partition=check_choice("partition", partition, PARTITIONS),
        family_options={name: value for name, value in family_options.items() if value is not None},
        batch=None if batch is None else check_flag("batch", batch),
        resumable=out is not None,
        progress=progress,
    )
    with each_warning_once(), HeadStart(specs, grid.tasks[0], announced=progress) as head_start:
        # Plan.
        plan = classes.plan(request)
        manifest = describe(plan) | shown
        workers = min(workers, _total(plan)) if jobs is None else workers  # a lone episode is not worth a process
        work = head_start.prepared(work_of(plan), for_processes=workers > 1 and cluster is None)
        solutions = SolutionCache(any(isinstance(spec, SolverSpec) for spec in specs) and cache)
        place = Scratch() if out is None else Path(out)
        check_not_foreign(folder := place.path if isinstance(place, Scratch) else place)
        with executor(work, workers, cluster) as pool, locked(folder):
            # Play and store.
            kept = claim(folder, manifest, plan, overwrite)
            with contextlib.closing(play_missing(plan, kept, pool, solutions)) as blocks:
                _store(blocks, folder, plan, kept)
            if report and (learning := learning_curves(plan)):
                write_manifest(folder, read_manifest(folder) | {"learning": learning})
            stored = ResultsFolder(place)
            if own_measures:
                stored.own_measures = measure_stored(stored, plan.sources, own_measures)
                save_arrays(folder / OWN_MEASURES, stored.own_measures)
            # Summarise and draw.
            results = summarise(stored)
            if out is not None:
                _draw(results, plan, folder, report)
            plan.export(results.rows)
    if results.failed:
        warnings.warn(f"{results.failed} of {_total(plan)} episodes failed: the notes say why", stacklevel=3)
    return results
