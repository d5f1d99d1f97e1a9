"""A finished evaluation, as tables."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ...envs import InputError
from ...support.console import printable
from ...support.errors import check_choice, check_number
from ..statistics.summary import Comparison, Manifest
from ..statistics.tally import Tally
from .bounds import BoundError, withhold_refuted_bounds
from .folder import ResultsFolder
from .formats import as_text
from .grid import Grid
from .layout import Table
from .notes import Notes
from .rows import TERMINALS, EpisodeRows
from .tables import MISSING, ResultTables

__all__ = ["BoundError", "Results", "load_results"]

_DIFFERENCES = ("policy", "minus", "difference_mbps", "difference_mbps_low", "difference_mbps_high")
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
        return Grid(self.manifest)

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
        own_mbps = self.manifest["outage_mbps"]
        threshold_mbps = (
            own_mbps if threshold_mbps is None else check_number("threshold_mbps", threshold_mbps, above=True)
        )
        if check_choice("terminal", terminal, TERMINALS) == "either" and threshold_mbps == own_mbps:
            return self.summary[[*self.grid.columns, "policy", "outage", "outage_low", "outage_high"]].copy()
        return self.rows.outage(threshold_mbps, terminal)

    def tables(self) -> list[Table]:
        """The tables of `table.md` and the report, with every measure, as rounded text."""
        return ResultTables(self.grid, self.summary, self.differences).full(self.notes)

    def __str__(self) -> str:
        return printable(as_text(ResultTables(self.grid, self.summary, self.differences).brief(self.notes)))

    def __repr__(self) -> str:
        return f"<Results: {self.grid.heading}>"


def load_results(folder: str | os.PathLike[str] | ResultsFolder) -> Results:
    """Open a folder that ehrelay-evaluate has finished, of this release or an earlier one.

    The statistics are made from these files, with about 120 bytes of memory per episode for one policy:

    - `results.json` has the `format`, the `scenario` and the keys `changed` in it, `utility`, `seed`, `partition`,
      `episodes`, `policies`, `notes`, hashes of your link and utility in `own_code`, and each command with its versions
      in `runs`. `sweep_axes` lists each axis' keys, and `points` their values, the last axis running fastest.
      A policy may have `action_mode`, `plays_as` and `independent_slots`, each with a value for each point.
      `learning` has the number of its `episodes`, and `curves` with a `point`, a `policy` and `curve.csv`'s columns.
    - `journal.jsonl` has a line for each block, which is one policy on one episode or batch. `Entry` in
      `evaluation/results/journal.py` lists its fields.
    - `arrays.bin` has three parts for each block, in little-endian float64: the measures [column, episode]; the rates
      [episode, slot, terminal] in bit/s; and the schedules, as a bit for each [episode, slot, relay], then the splits
      and then the powers of the selected relays.

    Args:
        folder: what `--out` or `out` named.

    Returns:
        The results, with their statistics computed from the stored episodes.

    Raises:
        InputError: if the folder holds no results, or unfinished ones.
        BoundError: if a policy is above a bound that rests on no claim of your own link or utility.

    Example:
        >>> import tempfile
        >>> from ehrelay.evaluation import evaluate
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = evaluate(["random"], episodes=2, out=folder, report=False)
        ...     load_results(folder).summary["policy"].tolist()
        ['random']
    """
    rows = EpisodeRows(folder if isinstance(folder, ResultsFolder) else ResultsFolder(Path(folder)))
    grid, manifest = rows.grid, rows.stored.manifest
    summary, differences, notes = [], [], Notes(grid)
    withheld = withhold_refuted_bounds(rows)
    for point, cells in enumerate(grid.cells):
        tally = Tally(rows.labels, rows.episodes)
        for piece in rows.at(point):
            tally.add(piece)
        independent = [label for label in rows.labels if grid.independent_slots(label, point)]
        comparison = Comparison(tally, manifest, grid.served_bps(point), independent)
        notes.add(comparison, point)
        for row in comparison.rows():
            traits = {name: grid.trait(name, str(row["policy"]), point) or MISSING for name in _TRAITS}
            summary.append({**cells, **row, **traits})
        differences += [cells | row for row in comparison.differences()]
    pairs = pd.DataFrame(differences, columns=[*grid.columns, *_DIFFERENCES])
    return Results(manifest, rows, pd.DataFrame(summary), pairs, withheld + notes.lines(), _rows=rows)
