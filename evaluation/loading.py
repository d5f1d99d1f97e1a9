"""A finished evaluation, as tables."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ..baselines.families import load_task
from ..support.console import printable
from ..support.errors import BoundError, InputError, check_choice, check_number
from ..support.fingerprint import OWN_CODE
from .episodes import EpisodeSource
from .families import classes_of
from .relay.rows import TERMINALS, RelayRows
from .results.bounds import withhold_refuted_bounds
from .results.folder import ResultsFolder
from .results.formats import as_text
from .results.grid import Grid
from .results.layout import Table
from .results.manifest import Manifest
from .results.notes import Notes
from .results.rows import EpisodeRows
from .results.tables import MISSING, ResultTables
from .running.measuring import measure_stored, parse_measures
from .running.replays import UTILITY_MEASURES, changed_measures

__all__ = ["BoundError", "Results", "load_results"]

_TRAITS = ("action_mode", "plays_as")


class _JoinedOnFirstUse:
    """A field that is given a frame or `EpisodeRows`, and always reads as a frame."""

    def __set__(self, results: "Results", value: pd.DataFrame | EpisodeRows) -> None:
        vars(results)["episodes"] = value

    def __get__(self, results: "Results | None", owner: type) -> pd.DataFrame:
        if results is None:
            raise AttributeError("episodes")  # which tells `dataclass` that the field has no default
        if isinstance(rows := vars(results)["episodes"], EpisodeRows):
            vars(results)["episodes"] = pd.concat(rows.pieces(), ignore_index=True)
        return vars(results)["episodes"]


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What `evaluate` and `load_results` return. `print(results)` shows the brief tables.

    The frames are the CSV files of the same names (docs/results.md). In a sweep, each starts with the swept keys, where
    `slots` is called `swept_slots`. Relays, slots and episodes count from 0. In the files, text that a spreadsheet
    would run as a formula has a leading apostrophe. Beside `rate_mbps`, the summary has these columns:

    - `score` and `bound` are in the utility's own unit, and not divided by the slots. Your measures have their names.
    - `of_bound`, `of_reference` and `of_best` are the shares, and `bound_mbps` is the bound if every episode has one.
    - `seconds` and `decision_seconds` are the wall-clock time per episode and per slot, and `cpu_seconds` and
      `decision_cpu_seconds` the CPU time, which the tables show. They include the action mode's work, but no tuning,
      warm-up or other work of the env. In a batch, an episode's time is its share of the batch's.
    - `action_mode` is an agent's, and `plays_as` the rule that `pretrained` plays as. Each is `-` where there is none.
    - `saw_future` is `no`, `yes`, `forecast`, or `k ahead` for an agent that looks k slots ahead.
    - `worst_slot_mbps`, `outage`, `fairness`, `bits_per_j`, `rf_share`, `spill_share` and `denied` are the other
      measures, which the notes of `tables` explain. Fairness leaves out episodes that deliver nothing.
    - `unfinished`, `gp_fallbacks`, `gp_failures` and `failed` are counts.

    Attributes:
        manifest: the content of `results.json`: scenario, seeds, policies, versions and command.
        episodes: a row per sweep point, policy and episode. Above 100,000 rows, it is read on first use,
            which fails if the folder has been overwritten since.
        summary: a row per sweep point and policy, with means and their 95% intervals.
        differences: a row per sweep point and ordered pair of policies.
        notes: what a reader of the numbers must know.
        _rows: the reader of the folder, which `load_results` passes.
    """

    manifest: Manifest
    episodes: _JoinedOnFirstUse = _JoinedOnFirstUse()
    summary: pd.DataFrame  # type: ignore[misc]  # `episodes` has no default
    differences: pd.DataFrame  # type: ignore[misc]
    notes: list[str]  # type: ignore[misc]
    _rows: EpisodeRows | None = field(default=None, kw_only=True)

    @property
    def grid(self) -> Grid:
        """The sweep: its axes, and the columns that hold its keys."""
        return classes_of(self.manifest["scenario"]).grid(self.manifest)

    @property
    def sweep_column(self) -> str:
        """The column of the first swept key, which is the figures' x axis. Empty without a sweep."""
        return next(iter(self.grid.columns), "")

    @property
    def failed(self) -> int:
        """How many episodes failed, over all policies and sweep points."""
        labels = [policy["label"] for policy in self.manifest["policies"]]
        return int(self.summary.loc[self.summary["policy"].isin(labels), "failed"].sum())

    @property
    def rows(self) -> EpisodeRows:
        """The reader behind `episodes` and `outage`."""
        if self._rows is None:
            raise InputError("these results have no folder behind them: get them from evaluate or load_results")
        return self._rows

    def episode_pieces(self) -> Iterator[pd.DataFrame]:
        """The rows of `episodes` in order, a frame at a time, for runs too large to hold at once."""
        held = vars(self)["episodes"]
        return held.pieces() if isinstance(held, EpisodeRows) else iter([held])

    def outage(self, threshold_mbps: float | None = None, terminal: str = "either") -> pd.DataFrame:
        """The outage probability at any threshold, from the stored episodes. No policy is played again.

        Args:
            threshold_mbps: a slot whose rate is below this many Mbit/s is in outage. By default, the run's own.
            terminal: "S1" or "S2" for the rate that this terminal receives, or "either" for the lesser of the two.
                With one-way relaying only S2 counts.

        Returns:
            A row for each row of `summary`, with the swept keys, `policy`, `outage`, and the 95% interval in
            `outage_low` and `outage_high`. Where no outage was seen, `outage` is 0 and `outage_high` an upper limit.

        Example:
            >>> from ehrelay.evaluation import evaluate
            >>> results = evaluate(["random"], "swipt", episodes=5)
            >>> results.outage(1000.0, "S2")["outage"].tolist()  # no slot reaches 1 Gbit/s
            [1.0]
        """
        if "outage_mbps" not in self.manifest:
            raise InputError("these results have no outage, which only a relay system has")
        own_mbps = self.manifest["outage_mbps"]
        threshold_mbps = (
            own_mbps if threshold_mbps is None else check_number("threshold_mbps", threshold_mbps, above=True)
        )
        if check_choice("terminal", terminal, TERMINALS) == "either" and threshold_mbps == own_mbps:
            return self.summary[[*self.grid.columns, "policy", "outage", "outage_low", "outage_high"]].copy()
        assert isinstance(self.rows, RelayRows)
        return self.rows.outage(threshold_mbps, terminal)

    @property
    def measures(self) -> list[str]:
        """The columns that have an interval and paired differences, beside the score."""
        return self.manifest.get("measures", [])

    def table_maker(self, names: Mapping[str, str] | None = None) -> ResultTables:
        """What makes the tables, with any `names` in place of the policies' labels."""
        maker = classes_of(self.manifest["scenario"]).tables
        return maker(self.grid, self.summary, self.differences, self.measures, names)

    def tables(self) -> list[Table]:
        """The tables of `table.md` and the report, with every measure, as rounded text."""
        return self.table_maker().full(self.notes)

    def __str__(self) -> str:
        return printable(as_text(self.table_maker().brief(self.notes)))

    def __repr__(self) -> str:
        return f"<Results: {self.grid.heading}>"


def summarise(stored: ResultsFolder) -> Results:
    """The statistics and notes of a finished folder."""
    classes, manifest = classes_of(stored.manifest["scenario"]), stored.manifest
    rows = classes.rows(stored, grid := classes.grid(manifest))
    manifest["measures"] = rows.measures
    summary, differences, notes = [], [], Notes(grid)
    withheld = withhold_refuted_bounds(rows)
    for point, cells in enumerate(grid.cells):
        comparison = rows.comparison(point)
        notes.add(comparison, point)
        for row in comparison.rows():
            traits = {name: grid.trait(name, str(row["policy"]), point) or MISSING for name in _TRAITS}
            summary.append({**cells, **row, **traits})
        differences += [cells | row for row in comparison.differences()]
    compared = dict.fromkeys([grid.score.difference_column, "score", *rows.measures])
    columns = [*grid.columns, "policy", "minus", *(name + end for name in compared for end in ("", "_low", "_high"))]
    frames = rows.ordered(pd.DataFrame(summary)), pd.DataFrame(differences, columns=columns)
    return Results(manifest, rows, *frames, withheld + notes.lines(), _rows=rows)


def _drawn_again(stored: ResultsFolder, scenario: object) -> list[EpisodeSource]:
    """A folder's episodes. Its schedules must give on them what they gave."""
    manifest, options = stored.manifest, stored.manifest["swept_options"]
    is_own_utility = manifest["utility"].startswith(OWN_CODE)  # a replay needs none
    swept = [
        {key: point[key] for key in point if key not in options and not key.startswith("utility.")}
        for point in manifest["points"]
    ]
    try:
        if manifest["partition"] == "given":
            raise InputError("its instances are not in it")
        source = manifest["scenario"] if scenario is None else scenario
        task = load_task(source) if is_own_utility else load_task(source, manifest["utility"])
        tasks = [task.replace(changes) for changes in swept]
        sources = classes_of(manifest["scenario"]).plan.drawn(tasks, manifest["seed"], manifest["partition"])
        changed = changed_measures(sources, stored.entries, stored.journal)
        if is_own_utility:
            changed -= UTILITY_MEASURES
        if changed:
            raise InputError("its schedules now give other results")
    except InputError as error:
        raise InputError(
            f"the episodes of {stored.path} cannot be drawn again ({error}): repeat its evaluation with the measures, "
            "which plays nothing that is stored. For code of your own, you may instead pass the very same scenario"
        ) from None
    return sources


def load_results(folder: str | os.PathLike[str], measures: object = (), scenario: object = None) -> Results:
    """Open a folder that ehrelay-evaluate has finished, of this release or an earlier one.

    The statistics are made from these files, with about 120 bytes of memory per episode for one policy:

    - `results.json` has the `format`, the `scenario` and the keys `changed` in it, `utility`, its `score`, `seed`,
      `partition`, `episodes`, `policies`, `notes`, hashes of your code in `own_code`, and each command with its
      versions in `runs`. `sweep_axes` lists each axis' keys, and `points` their values, the last axis running fastest.
      A policy may have `action_mode`, `plays_as` and `independent_slots`, each with a value for each point.
      `learning` has the number of its `episodes`, and `curves` with a `point`, a `policy` and `curve.csv`'s columns.
    - `journal.jsonl` has a line for each block, which is one policy on one episode or batch. `Entry` in
      `evaluation/results/journal.py` lists its fields.
    - `arrays.bin` has each block's measures [column, episode], and then its named arrays [episode, slot, ...]: the
      schedule's, and a relay system's rates. An array is a bit for each number, which is set unless that is 0, and then
      those numbers, unless all are 1. Numbers are little-endian float64.
    - `measures.npz` has each of your measures as [point, policy, episode].

    Args:
        folder: what `--out` or `out` named. It is not changed.
        measures: further ones, as `evaluate` takes them. They are worked out from the stored schedules.
        scenario: for those, the run's `Scenario` if it has code of your own, which the folder only names.

    Returns:
        The results, with their statistics computed from the stored episodes.

    Raises:
        InputError: if the folder holds no results, or unfinished ones.
        BoundError: if a policy beats a bound that rests on no claim of your own link or utility.

    Example:
        >>> import tempfile
        >>> from ehrelay.evaluation import evaluate
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = evaluate(["random"], episodes=2, out=folder, report=False)
        ...     load_results(folder).summary["policy"].tolist()
        ['random']
    """
    stored = ResultsFolder(Path(folder))
    taken = [*Grid(stored.manifest).keys, *classes_of(stored.manifest["scenario"]).rows.taken_names]
    if own := parse_measures(measures, taken):
        stored.own_measures |= measure_stored(stored, _drawn_again(stored, scenario), own)
    return summarise(stored)
