"""The files that are made from a finished evaluation."""

from collections.abc import Sequence
from pathlib import Path

from ...support.collector import collector_resting
from ...support.files import write_atomic
from ...support.libraries import require
from ..episodes import EpisodeSource
from ..loading import Results
from ..relay.grid import RelayGrid
from ..results.formats import as_csv, as_latex, as_markdown


def write_tables(results: Results, folder: Path) -> None:
    """The three CSV files, all tables as Markdown, and the brief ones as LaTeX."""
    pieces = enumerate(results.episode_pieces())
    write_atomic(folder / "episodes.csv", (as_csv(piece, header=i == 0) for i, piece in pieces))
    write_atomic(folder / "summary.csv", as_csv(results.summary))
    write_atomic(folder / "differences.csv", as_csv(results.differences))
    write_atomic(folder / "table.md", as_markdown(results.tables()))
    for_paper = results.table_maker(results.grid.short_names)
    write_atomic(folder / "table.tex", as_latex(for_paper.brief(results.notes)))


@collector_resting()  # importing matplotlib and embedding fonts make many objects
def write_report(results: Results, folder: Path, sources: Sequence[EpisodeSource]) -> None:
    """The figures, and the page that holds everything. `sources` gives each sweep point's instances."""
    require("the report (the tables are written, and report=False leaves it out)", "matplotlib")
    from .charts import Charts  # matplotlib takes half a second to import
    from .page import render_page
    from .plots import save_chart

    charts = Charts(results)
    made = {"rate": charts.rate()}
    if charts.known_shares():
        made["share"] = charts.share()
    if isinstance(grid := results.grid, RelayGrid):
        outage = {"outage": charts.outage()}
        made = outage | made if grid.outage_leads else made | outage
    made |= {
        f"measure-{name}": charts.measure(name) for name in results.measures if results.summary[name].notna().any()
    }
    if not results.grid.axes and results.summary["episodes"].any():
        made["distribution"] = charts.distribution()
    if "learning" in results.manifest:
        made["learning"] = charts.learning()
    for name, chart in made.items():
        save_chart(folder, name, chart)
    figures = {
        f"{name}: {chart.panels[0].y_label}": (folder / f"{name}.png").read_bytes() for name, chart in made.items()
    }
    write_atomic(folder / "report.html", render_page(results, figures, sources))
