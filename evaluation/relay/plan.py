"""What the plan of a relay run adds: the user's own episodes, the outage threshold, and notes."""

import os
from pathlib import Path
from typing import cast

from ...agents.run_folder import Run
from ...baselines.relay_task import RelayTask
from ...envs import InputError
from ...envs.exchange.export import check_export_path, export_instances
from ...envs.scenarios.effects import check_effects
from ...envs.scenarios.imported import FileEpisodes, is_channel_file
from ...envs.scenarios.scenario import changed_keys, with_same_weather
from ...envs.system.utility import Utility
from ...envs.tasks.task import Task
from ...support.errors import check_choice, check_number
from ...support.typed_toml import parse_setting
from ...support.units import MEGA
from ..episodes import EpisodeSource
from ..options import DEFAULT_OUTAGE_MBPS
from ..results.manifest import Manifest
from ..results.rows import EpisodeRows
from ..running.plan import RunPlan
from . import caveats
from .given import Given
from .grid import PER_HZ, RATE_UNITS, RelayGrid
from .rows import RelayRows

_NARROW_HZ = 1e4  # below it, the default outage threshold takes an SNR of more than 60 dB
_NARROW_OUTAGE = 0.05  # bit/s/Hz: what that threshold is in the default band of 2 MHz


class RelayPlan(RunPlan):
    """Its `family_options` are `instances`, `export`, `outage_mbps` and `rate_unit`."""

    references = ("bpso-gp", "bpso-grid")  # the paper's method, and its stand-in where the GP does not serve

    @classmethod
    def drawn(cls, tasks: list[Task], seed: int, partition: str) -> list[EpisodeSource]:
        """All points get the same days of measured weather. The policies are still set up for the tasks themselves."""
        scenarios = with_same_weather([task.scenario for task in tasks])
        sources = super().drawn(tasks, seed, partition)
        for source, scenario in zip(sources, scenarios, strict=True):
            source.task = source.task if scenario is source.task.scenario else RelayTask(scenario, source.task.utility)
        return sources

    def open_sources(self) -> list[EpisodeSource]:
        request, sweep = self.request, self.request.sweep
        self._check_options()
        instances = request.family_options.get("instances")
        if instances is not None and not is_channel_file(instances):
            if keys := ", ".join(key for key in sweep.scenario_keys if not key.startswith("utility.")):
                raise InputError(f"sweep {keys} with instances is not allowed: instances are fixed; drop one")
            if any("." not in key for key, _ in map(parse_setting, request.settings)):
                self.note(["The instances keep their own constants: --set only sets up the rules and agents."])
            return [Given(instances, task) for task in sweep.tasks]
        path = "" if instances is None else os.fspath(instances)
        self.note(check_effects(sweep, request.before_settings.scenario, path, request.partition, self._scoring))
        return [
            self._opened(point, each, path)
            for point, each in enumerate(self.drawn(sweep.tasks, request.seed, request.partition))
        ]

    @property
    def _scoring(self) -> Utility:
        return cast(RelayTask, self.request.sweep.tasks[0]).scoring

    def _check_options(self) -> None:
        options = self.request.family_options
        if "export" in options:
            check_export_path(options["export"])
        check_choice("rate_unit", options.get("rate_unit", "auto"), RATE_UNITS)
        if "outage_mbps" in options:
            if self._counts_at_target:
                raise InputError(
                    f"outage_mbps is not allowed under {self._scoring.name}, which counts outage at the target: "
                    "leave it out, and ask Results.outage for any other threshold"
                )
            check_number("outage_mbps", options["outage_mbps"], above=True)

    @property
    def _counts_at_target(self) -> bool:
        return self._scoring.level_bps(self.request.sweep.tasks[0].scenario.constants) > 0

    def _opened(self, point: int, drawn: EpisodeSource, path: str) -> EpisodeSource:
        """The drawn episodes, or in their place those of a file of channels."""
        request, scenario, source = self.request, drawn.task.scenario, drawn
        specs = [spec.at(point) for spec in self.specs]
        if path or scenario.channels_path:
            trained_on = [Run.load(spec.folder).training for spec in specs if spec.folder]
            file = FileEpisodes(scenario, path or None, request.seed, request.partition, trained_on)
            self.note(file.notes, point)
            source = Given(file, RelayTask(file.scenario, drawn.task.utility))
            if not file.draws_renewable:
                return source
        for spec in specs:
            self.note(caveats.weather_notes(spec, drawn.task, request.partition), point)
        return source

    def _outage_mbps(self, bandwidth_hz: float) -> float | None:
        """None stands for each scenario's target."""
        if self._counts_at_target:
            return None
        if "outage_mbps" in self.request.family_options or bandwidth_hz >= _NARROW_HZ:
            return float(self.request.family_options.get("outage_mbps", DEFAULT_OUTAGE_MBPS))
        cause = f"The default threshold of {DEFAULT_OUTAGE_MBPS:g} Mbit/s is out of reach in {bandwidth_hz:g} Hz"
        threshold_bps = _NARROW_OUTAGE * bandwidth_hz
        self.note([f"{cause}, so outage is counted below {threshold_bps:g} bit/s: set --outage-mbps for another."])
        return threshold_bps / MEGA

    def _changed_in_instances(self, changed: Manifest) -> Manifest:
        """The parameters of the user's utility count, and those of the link if files name it."""
        are_files = isinstance(cast(Given, self.sources[0]).items[0], Path)
        return {
            key: value for key, value in changed.items() if key.startswith("utility.") or ("." in key and are_files)
        }

    def extended_manifest(self, manifest: Manifest) -> Manifest:
        request, options, source = self.request, self.request.family_options, self.sources[0]
        fixed = [source[episode].constants for episode in range(self.episodes * source.are_fixed)]
        bandwidths_hz = {each.bandwidth_hz for each in fixed or [each.task.scenario for each in self.sources]}
        if options.get("rate_unit") == PER_HZ and fixed and len(bandwidths_hz) > 1:
            raise InputError(f"rate_unit = {PER_HZ!r} is not allowed: the instances differ in bandwidth")
        from_shipped = changed_keys(manifest["scenario"], request.sweep.keys, request.before_settings.scenario)
        manifest |= {
            "changed": self._changed_in_instances(manifest["changed"]) if fixed else from_shipped | manifest["changed"],
            "partition": "given" if "instances" in options else request.partition,
            "outage_mbps": self._outage_mbps(max(bandwidths_hz)),
            "outage_asked": "outage_mbps" in options,
            "own_link_in_instances": any(each.own_link for each in fixed),
            **({"rate_unit": options["rate_unit"]} if "rate_unit" in options else {}),
            **({"bandwidth_hz": max(bandwidths_hz)} if fixed else {}),
        }
        for policy, independent in zip(manifest["policies"], caveats.independent_slots(self), strict=True):
            policy |= {"independent_slots": independent} if any(independent) else {}
        grid = RelayGrid(manifest)
        for point in range(len(self.sources)):
            self.note(caveats.point_notes(self, grid, point), point)
        self.note(caveats.untrained_notes(self, grid))
        return manifest

    def export(self, rows: EpisodeRows) -> None:
        """Write the file that `export` names, or one for each point, numbered as the points are."""
        if "export" not in self.request.family_options:
            return
        assert isinstance(rows, RelayRows)
        path = Path(self.request.family_options["export"])
        keys = [key.rpartition(".")[2] for key in self.request.sweep.keys]  # a label may be a path
        for point, source in enumerate(self.sources):
            export_instances(
                path.with_stem("-".join([path.stem, *keys, str(point)])) if keys else path,
                [source[episode] for episode in range(self.episodes)],
                {spec.label: list(rows.schedules(point, spec.label)) for spec in self.specs},
                source.task.utility,
            )
