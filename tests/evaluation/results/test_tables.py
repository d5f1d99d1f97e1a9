"""The printed tables fit 100 columns and lose nothing, and `table.tex` fits a column of a paper."""

import re
import shutil
import subprocess

import pytest

from ehrelay.envs import Scenario
from ehrelay.evaluation import evaluate
from ehrelay.evaluation.cli import main
from ehrelay.evaluation.results.formats import as_latex, as_text
from ehrelay.evaluation.results.layout import Table

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
RULE = "all-on,split=0.5,power=0.2"
LONG = "runs/" + "a-very-long-name/" * 7 + "β≥0.5 策"
PAPER = r"""\documentclass[twocolumn]{article}\usepackage[T1]{fontenc}\usepackage{booktabs,graphicx}
\begin{document}\input{table}\end{document}"""


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Long labels, six swept keys, and the utility with the most columns."""
    out = tmp_path_factory.mktemp("crowded")
    sweep = {
        ("terminal_power_dbm", "max_relay_power_dbm", "path_loss_exponent"): [(30, 0, 2.5), (33, 1, 2.6)],
        ("relay_noise_dbm", "charge_efficiency", "capacity_j"): [(-90, 0.9, [1e-5, 2e-5]), (-91, 0.8, 4e-5)],
    }
    policies = {LONG: RULE, "pool": ["random", "best-relay,split=0.5,power=0.1"]}
    scenario = SMALL.replace(target_rate_bps=1e6)
    options = {"reference": LONG, "compare": LONG, "report": False, "batch": True}
    return evaluate(policies, scenario, "throughput", 3, sweep=sweep, out=out, **options), out


def test_crowded_tables_fit_and_keep_every_figure(crowded):
    results = crowded[0]
    assert max(map(len, str(results).splitlines())) <= 100
    text = as_text(results.tables())
    assert max(map(len, text.splitlines())) <= 100
    assert all(cell in text for table in results.tables() for row in table.rows for cell in row[table.labels :])
    assert "terminal power (dBm) = 33" in text


def test_the_command_prints_the_rate_its_share_and_the_future_and_explains_its_words(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ehrelay.evaluation.report.files.write_report", lambda *_: None)
    command = "--scenario swipt --set relays=2 --policies random certified,work_limit=1,target_gap=0 --episodes 2"
    command = [*command.split(), "--jobs=1", f"--out={tmp_path}"]
    assert main(command) == 0
    printed, latex = capsys.readouterr().out, (tmp_path / "table.tex").read_text()
    assert re.split(r"  +", printed.splitlines()[1]) == [
        "policy",
        "mean sum rate (Mbit/s)",
        "of the bound",
        "saw future",
    ]
    assert re.search(r"\* unfinished: solves that a limit[^*]*certified,work_limit=1,target_gap=0:\s2", printed)
    assert "\ncertified & " in latex and "time per" not in latex + printed
    assert main([*command, "--all-tables"]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "table.md").read_text()):
        assert "Jain fairness: " in text and " us" in text


def test_a_table_that_fits_is_left_as_it_is():
    table = Table("t", ["x", "policy", "mean rate"], [["1", "a", "2.5"], ["10", "b", "13.5"]], labels=2)
    assert (
        as_text([table]) == "t\nx   policy  mean rate\n" + "-" * 21 + "\n1   a             2.5\n10  b            13.5\n"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_a_column_and_a_page(crowded, tmp_path):
    tall = Table("tall", ["x", "W" * 60], [[str(i), "1"] for i in range(200)])
    (tmp_path / "table.tex").write_text((crowded[1] / "table.tex").read_text("utf-8") + as_latex([tall]), "utf-8")
    (tmp_path / "paper.tex").write_text(PAPER)
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and b"Overfull" not in done.stdout and b"too large" not in done.stdout


def test_the_latex_takes_one_column_and_says_nothing_of_time(crowded):
    latex = (crowded[1] / "table.tex").read_text("utf-8")
    assert "table*" not in latex and "time" not in latex and "timed" in " ".join(crowded[0].notes)
    assert r"\ensuremath{\beta}" in latex and latex.isascii()
