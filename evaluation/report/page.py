"""`report.html`: one file with the tables, the figures and the episode explorer."""

import base64
import html
import json
import string
from collections.abc import Sequence
from pathlib import Path

from ...envs.scenarios.scenario_file import to_toml
from ..episodes import EpisodeSource
from ..loading import Results
from ..relay.grid import RelayGrid
from ..results.formats import as_html
from ..statistics.summary import Manifest
from .explorer import explorer_data

_HERE = Path(__file__).parent


def _provenance(manifest: Manifest) -> str:
    runs = [
        f"{run['command']}\n# {', '.join(f'{name} {version}' for name, version in run['versions'].items())}"
        for run in manifest["runs"]
    ]
    return "\n".join(runs)


def _filled(template: str, **parts: str) -> str:
    return string.Template((_HERE / template).read_text("utf-8")).substitute(parts)


def _explorer(results: Results, sources: Sequence[EpisodeSource]) -> str:
    """It draws only relay systems."""
    if not isinstance(results.grid, RelayGrid):
        return ""
    data = json.dumps(explorer_data(results, sources), separators=(",", ":"), allow_nan=False)
    safe = data.replace("<", "\\u003c")  # so that no label can end the script element
    return _filled("explorer.html", data=safe, script=(_HERE / "explorer.js").read_text("utf-8"))


def render_page(results: Results, figures: dict[str, bytes], sources: Sequence[EpisodeSource]) -> str:
    """`figures` maps a description to a PNG."""
    images = [
        f'<img alt="{html.escape(text)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        for text, png in figures.items()
    ]
    return _filled(
        "page.html",
        title=html.escape(results.grid.heading),
        style=(_HERE / "page.css").read_text("utf-8"),
        tables=as_html(results.tables()),
        figures="\n".join(images),
        provenance=html.escape(_provenance(results.manifest)),
        scenario=html.escape(to_toml(results.manifest["scenario"])),
        explorer=_explorer(results, sources),
    )
