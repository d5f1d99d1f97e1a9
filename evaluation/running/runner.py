"""`evaluate`: every policy on the same episodes, written down as each one ends."""

import contextlib
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from tqdm import tqdm

from ...envs import InputError, Scenario
from ...envs.exchange.export import check_export_path, export_instances
from ...envs.scenarios.streams import PARTITIONS
from ...envs.tasks.sweeps import Axes, make_sweep
from ...envs.system.capabilities import Setup, unmet
from ...envs.system.utility import Utility, UtilityLike
from ...support.console import each_warning_once
from ...support.errors import check_choice, check_flag, check_integer, check_number
from ...support.lock import locked
from ...support.process_state import process_state_kept
from ...support.unset import DEFAULT_UTILITY, UnsetNumber
from ...support.workers.cluster import ClusterLike
from ...support.workers.executor import checked_jobs, executor
from ...support.workers.work import Lost
from ..episodes import Instances
from ..options import DEFAULT_OUTAGE_MBPS
from ..players.by_point import vary_by_point
from ..players.specs import parse_specs
from ..results.folder import ResultsFolder, Scratch
from ..results.journal import Entry, Journal
from ..results.loading import Results, load_results
from ..results.manifest import read_manifest, write_manifest
from ..results.units import RATE_UNITS
from .backlog import Backlog
from .cache import SolutionCache
from .description import choose_compared, choose_reference, describe
from .head_start import HeadStart
from .learning import learning_curves
from .plan import Request, RunPlan
from .recorder import Recorder
from .resume import check_not_foreign, claim
from .work import Answer


def _total(plan: RunPlan) -> int:
    return len(plan.sources) * plan.episodes * len(plan.specs)


def _progress_bar(plan: RunPlan, kept: list[Entry], shown: bool) -> tqdm:
    return tqdm(
        total=_total(plan),
        initial=sum(len(entry.episodes) for entry in kept),
        unit="episode",
        disable=None if shown else True,  # None: only on a terminal
        smoothing=0.05,
    )


def _export(path: Path, plan: RunPlan, stored: ResultsFolder) -> None:
    """A file for each point, numbered as the points are."""
    keys = [key.rpartition(".")[2] for key in plan.request.sweep.keys]  # a label may be a path
    for point, source in enumerate(plan.sources):
        export_instances(
            path.with_stem("-".join([path.stem, *keys, str(point)])) if keys else path,
            [source[episode] for episode in range(plan.episodes)],
            {spec.label: list(stored.schedules(point, spec.label)) for spec in plan.specs},
            plan.request.utility,
        )


def _publish(results: Results, plan: RunPlan, folder: Path, report: bool) -> None:
    from ..report.files import write_report, write_tables  # matplotlib takes a while to import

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
            The key `LABEL.OPTION` is an option of a policy.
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

    Returns:
        The tables of episodes, means and differences. Failed episodes are listed there, and give a warning.

    Raises:
        InputError: for bad input, and if `out` holds other results or a live run.
        BoundError: if a policy scores above a bound that rests on no claim of your own link or utility.

    Example:
        >>> results = evaluate(["random", "greedy"], "swipt", episodes=5, sweep={"distance_m": [4, 6]})
        >>> results.summary[["distance_m", "policy"]].values.tolist()
        [[4.0, 'random'], [4.0, 'greedy'], [6.0, 'random'], [6.0, 'greedy']]
    """
    specs, before_settings = parse_specs(policies), Scenario.load(scenario)
    settings = [settings] if isinstance(settings, str) else list(settings)
    scenario = before_settings.with_settings(settings) if settings else before_settings
    jobs = checked_jobs(jobs)
    if overwrite and out is None:
        raise InputError("overwrite without out is not allowed: name the folder")
    if export is not None:
        check_export_path(export)
    grid = make_sweep(scenario, sweep)
    specs, notes = vary_by_point(specs, grid)
    shown = {"reference": choose_reference(specs, reference), "compare": choose_compared(specs, compare)}
    first = grid.scenarios[0]
    if len({Utility.of(utility, each.constants).name for each in grid.scenarios}) > 1:
        raise InputError("sweep default_utility is not allowed, since a run has one utility: evaluate once for each")
    utility = Utility.of(utility, first.constants)
    at_target = utility.level_bps(first.constants) > 0
    if at_target and not isinstance(outage_mbps, UnsetNumber):
        raise InputError(
            f"outage_mbps is not allowed under {utility.name}, which counts outage at the target: "
            "leave it out, and ask Results.outage for any other threshold"
        )
    check_number("outage_mbps", outage_mbps, above=True)
    request = Request(
        specs=specs,
        notes=notes,
        sweep=grid,
        before_settings=before_settings,
        settings=settings,
        utility=utility,
        episodes=episodes,
        seed=check_integer("seed", seed),
        partition=check_choice("partition", partition, PARTITIONS),
        instances=instances,
        outage_mbps=None if at_target else outage_mbps,
        rate_unit=check_choice("rate_unit", rate_unit, RATE_UNITS),
        batch=None if batch is None else check_flag("batch", batch),
        resumable=out is not None,
        progress=progress,
    )
    with contextlib.ExitStack() as stack:
        stack.enter_context(each_warning_once())
        # The helpers compile the tuned kernels, which other systems do not use.
        helped = [] if unmet("tuned", Setup(first.constants, first.relays, utility)) else specs
        head_start = stack.enter_context(HeadStart(helped, utility.name, announced=progress))
        plan = RunPlan(request)
        plan.bench.announces = progress and not head_start.begun
        if head_start.begun and jobs > 1 and cluster is None:
            plan.bench.compile_causal()
        solutions = SolutionCache(cache if any(spec.kind == "solver" for spec in specs) else False)
        pool = stack.enter_context(executor(plan.bench, jobs, cluster))
        place = Scratch() if out is None else Path(out)
        folder = place.path if isinstance(place, Scratch) else place
        check_not_foreign(folder)
        stack.enter_context(locked(folder))
        kept = claim(folder, describe(plan, scenario, before_settings) | shown, plan, overwrite)
        backlog = Backlog(plan, kept, pool.workers)
        with _progress_bar(plan, kept, progress) as bar:
            recorder = Recorder(plan, backlog, Journal(folder), solutions, bar)
            while backlog:
                with contextlib.closing(pool.run(recorder.open_jobs())) as answers:
                    for job, answer in answers:
                        if isinstance(answer, Lost):
                            answer = Answer(answer.error)
                        elif not pool.is_here:
                            recorder.check_worker(job, answer)
                        recorder.record(job, answer)
        if report and (learning := learning_curves(plan)):
            write_manifest(folder, read_manifest(folder) | {"learning": learning})
        results = load_results(stored := ResultsFolder(place))
        if out is not None:
            _publish(results, plan, folder, report)
        if export is not None:
            _export(Path(export), plan, stored)
    if results.failed:
        warnings.warn(f"{results.failed} of {_total(plan)} episodes failed: the notes say why", stacklevel=2)
    return results
