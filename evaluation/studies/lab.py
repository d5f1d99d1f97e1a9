"""What a study runs with: `evaluate` under the user's options, and a place for its figure and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

from ...baselines.relay_task import RelayTask
from ...envs import InputError, Scenario
from ...envs.scenarios.effects import replaced_values, setting_notes
from ...envs.system.utility import Utility
from ...envs.tasks.sweeps import make_sweep
from ...support.errors import check_choice
from ...support.files import write_atomic
from ...support.typed_toml import parse_setting
from ..loading import Results
from ..pipeline import evaluate
from ..report.panels import Chart, Panel
from ..report.plots import save_chart
from ..results.formats import as_latex, as_markdown, as_text
from ..results.layout import Table
from ..results.tables import with_interval
from ..results.words import settings_text

T = TypeVar("T")

SCENARIOS = Path(__file__).parent / "scenarios"

_SIZES = ("relays", "slots")


@dataclass
class Lab:
    """`episodes` and `settings` override the study's own; `options` are keyword arguments of `evaluate`.

    `replaced` has the study's own value and the user's, for each key that the settings have changed.
    """

    study: str
    out: Path
    quick: bool
    episodes: int | None
    settings: list[str]
    options: dict[str, Any]
    failed: int = 0
    replaced: dict[str, tuple[object, object]] = field(default_factory=dict)
    _idle: dict[str, bool] = field(default_factory=dict)  # by each key that is set, whether it has changed no scenario
    _notes: dict[str, list[str]] = field(default_factory=dict)  # each with the parts that it holds for
    _changed: str = ""  # what the user has set in a formula's scenario, in words

    @property
    def seed(self) -> int:
        """Of the episodes and the solvers."""
        return self.options["seed"]

    def pick(self, quick: T, full: T) -> T:
        """The first with `--quick`, and else the second."""
        return quick if self.quick else full

    def count(self, quick: int, full: int) -> int:
        """How many episodes."""
        return self.pick(quick, full) if self.episodes is None else self.episodes

    def _with_settings(self, own: Scenario, settings: list[str]) -> Scenario:
        scenario = own.with_settings(settings)
        earlier = replaced_values(own, scenario)
        for key, _ in map(parse_setting, settings):
            self._idle[key] = self._idle.get(key, True) and key not in earlier
            if key in earlier:
                self.replaced[key] = earlier[key], getattr(scenario, key)
        return scenario

    def _setting_notes(self, scenario: Scenario, results: Results, arguments: Mapping[str, Any]) -> list[str]:
        """On the user's settings that take no effect in one part."""
        scenarios = [task.scenario for task in make_sweep(RelayTask(scenario), arguments.get("sweep")).tasks]
        notes, earlier = [], {}
        for key, (own, users) in self.replaced.items():
            if key in results.grid.keys or getattr(scenario, key) != users:
                notes.append(f"The study chooses {key} itself, so the value that was set has no effect.")
            else:
                earlier[key] = own
        utility = Utility.named(results.manifest["utility"])
        return notes + setting_notes(earlier, scenarios, results.manifest["partition"], utility)

    def scenario(self, name: str, **changes: object) -> Scenario:
        """A named scenario with the study's changes, and then the user's."""
        return self._with_settings(Scenario.load(name).replace(**changes), self.settings)

    def formula_scenario(self, name: str, free_keys: Sequence[str]) -> Scenario:
        """A file of `SCENARIOS`. The user's settings change only `slots` and the keys that its formula leaves free."""
        known = [key.name for key in fields(Scenario)]
        keys = {setting: check_choice("scenario key", parse_setting(setting)[0], known) for setting in self.settings}
        free = [setting for setting, key in keys.items() if key in ("slots", *free_keys)]
        if fixed := [key for setting, key in keys.items() if setting not in free]:
            self._notes[f"The formula does not follow {', '.join(fixed)}, so --set is not applied there."] = [name]
        self._changed = settings_text(dict(map(parse_setting, free)))
        return self._with_settings(Scenario.load(SCENARIOS / f"{name}.toml"), free)

    def evaluate(self, part: str, policies: Mapping[str, object], scenario: Scenario, **arguments: Any) -> Results:
        """One part of the study, in a folder of its own. `arguments` go to `evaluate`, over the lab's own."""
        folder = {"out": self.out / "runs" / f"{self.study}-{part}", "report": False}
        results = evaluate(policies, scenario, **(self.options | folder | arguments))
        if not results.summary["episodes"].any():
            raise InputError(f"{self.study} has nothing to show: {results.episodes['error'][0]}")
        self.failed += results.failed
        limited = results.summary.groupby("policy", sort=False)["unfinished"].sum()
        notes = [f"{label} stopped at a limit in {count:.0f} solves." for label, count in limited.items() if count]
        for note in results.notes + notes + self._setting_notes(scenario, results, arguments):
            self._notes.setdefault(note, []).append(part)
        return results

    def evaluate_unkept(
        self, part: str, policies: Mapping[str, object], scenario: Scenario, **arguments: Any
    ) -> Results:
        """A part without a folder: playing it again takes seconds, and its episodes may fill hundreds of MB."""
        return self.evaluate(part, policies, scenario, out=None, overwrite=False, **arguments)

    def run(
        self,
        part: str,
        policies: dict[str, str],
        scenario: Scenario,
        utility: str,
        episodes: int,
        **sweep: Sequence[float],
    ) -> Results:
        """A part on test episodes, with at most one swept key."""
        return self.evaluate(part, policies, scenario, utility=utility, episodes=episodes, sweep=sweep)

    def publish(self, title: str, panels: list[Panel], tables: list[Table]) -> None:
        """Write the study's files, and print its tables."""
        tables[-1].notes.extend(f"{', '.join(dict.fromkeys(parts))}: {note}" for note, parts in self._notes.items())
        if idle := ", ".join(key for key in self._idle if self._idle[key]):
            tables[-1].notes.append(f"Setting {idle} has no effect: the study has the same value already.")
        if self._changed:
            title += f"\nwith {self._changed}"
            tables[-1].notes.append(f"With {self._changed}.")
        self.out.mkdir(parents=True, exist_ok=True)
        save_chart(self.out, self.study, Chart(title, panels))
        write_atomic(self.out / f"{self.study}.md", as_markdown(tables))
        write_atomic(self.out / f"{self.study}.tex", as_latex(tables))
        print(as_text(tables), flush=True)


def describe(results: Results, varied: str = "") -> str:
    """A figure's title: the scenario with its size and what was changed in it, and the episodes.

    A size that is swept, or that is `varied` between the panels, is left out.
    """
    manifest = results.manifest
    sizes = ", ".join(f"{manifest['scenario'][key]} {key}" for key in _SIZES if key not in (*results.grid.keys, varied))
    changed = settings_text({key: value for key, value in manifest["changed"].items() if key not in _SIZES})
    scenario = f"{manifest['scenario']['name']} ({sizes})" + (f" with {changed}" if changed else "")
    return f"{scenario}, {manifest['episodes']} test episodes"


def as_table(panel: Panel) -> Table:
    """A panel's points, with a row for each x and a column for each curve."""
    cell = with_interval("y", ".1f" if panel.y_label.endswith("(%)") else ".4g")
    data = panel.filled().rename(columns={"low": "y_low", "high": "y_high"})
    series = data["series"].unique()
    rows = [
        [f"{x:g}", *map(cell, own.set_index("series").reindex(series).to_dict("records"))]
        for x, own in data.groupby("x", sort=False)
    ]
    title = ": ".join(filter(None, [panel.title, f"{panel.y_label}, with 95% intervals"]))
    return Table(title, [panel.x_label, *series], rows)
