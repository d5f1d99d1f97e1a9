"""What a relay run's tables add: outage, fairness and energy."""

import pandas as pd

from ..results.layout import Table
from ..results.tables import MISSING, Cell, ResultTables, Row, decimals, number, plain_cell, with_interval
from .grid import RelayGrid

_LEAST_PERCENT = 0.0005  # a smaller share would round to 0.0%
_MEANINGS = {
    "worst slot": "an episode's least rate of any slot and receiving terminal",
    "Jain fairness": "1 if all slots of an episode have the same sum rate",
    "bit/J": "bits delivered over the energy that the relays consume",
    "RF share": "the part of the harvest that comes from radio signals",
    "spill": "the part of the harvest that is lost to full stores",
    "denied": "selections per episode that a relay could not pay for, or that were beyond max_selected",
}


def probability(value: float) -> str:
    """Three digits, however small it is."""
    return f"{value:.2e}" if 0 < value < 0.001 else f"{value:#.3g}" if value else "0"


def outage_cell(row: Row) -> str:
    """The outage with its interval, or the upper limit where none was seen."""
    if pd.isna(row["outage"]):
        return MISSING
    if row["outage"] == 0:
        return f"none seen: < {probability(row['outage_high'])}"
    return f"{probability(row['outage'])} [{probability(row['outage_low'])}, {probability(row['outage_high'])}]"


def _percent(name: str) -> Cell:
    return lambda row: "< 0.1%" if 0 < row[name] < _LEAST_PERCENT else number(row[name], ".1%")


class RelayTables(ResultTables):
    """The tables of a run of the relay family."""

    meanings = ResultTables.meanings | _MEANINGS
    _grid: RelayGrid

    def _leading_cells(self) -> dict[str, Cell]:
        is_shown = self._grid.outage_leads or self._grid.manifest.get("outage_asked")
        return {f"outage below {self._grid.outage_text()}": outage_cell} if is_shown else {}

    def _further_tables(self) -> list[Table]:
        grid = self._grid
        unit = self._unit if grid.score.unit else grid.rate_unit(self._summary)
        summary = unit.converted(self._summary, "worst_slot_mbps")
        digits = self._decimals if grid.score.unit else decimals(grid, summary, "worst_slot_mbps")
        cells: dict[str, Cell] = {
            "policy": self._policy_cell,
            f"worst slot ({unit.name})": plain_cell("worst_slot_mbps", f".{digits}f"),
            "outage": outage_cell,
            "Jain fairness": plain_cell("fairness", ".3f"),
            "bit/J": with_interval("bits_per_j", ".2e"),
            "RF share": _percent("rf_share"),
            "spill": _percent("spill_share"),
            "denied": plain_cell("denied", ".2f"),
        }
        outage = f"the share of slots with a rate {'at S2 ' * grid.all_one_way}below {grid.outage_text()}"
        return [self._table(summary, f"Other measures (outage: {outage})", cells)]
