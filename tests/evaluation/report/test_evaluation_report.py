"""The report in a real browser, and users' text in every format."""

import csv
import itertools
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.transforms import Bbox

from ehrelay.envs import Scenario
from ehrelay.evaluation import evaluate, run_policy
from ehrelay.evaluation.results.formats import as_csv, latex_text, markdown_text

MARKUP = "=</script><b id=own>_a & 50% | $\\x{$ #é"
SCENARIO = Scenario.load("swipt").replace(name="<i id=own>$lab_1$", relays=2, slots=4)


def broken(observation):
    raise ValueError("<u id=own>no</u>")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    policies = {MARKUP: "greedy", "_random": "random", "bpso-gp": "bpso-gp", "broken": broken}
    with pytest.warns(UserWarning, match="failed"):
        return evaluate(policies, SCENARIO, episodes=3, out=out, cache=False, compare=MARKUP), out


@pytest.fixture
def find(browser, report, tmp_path):
    """Opens the page away from its folder, and checks afterwards that it logged no error."""
    shutil.copy(report[1] / "report.html", tmp_path)
    browser.get((tmp_path / "report.html").as_uri())
    yield lambda selector: browser.find_elements("css selector", selector)
    assert browser.get_log("browser") == []


def test_the_page_stands_alone_and_shows_text_as_text(browser, find, report):
    assert not find("#own") and browser.title.startswith(SCENARIO.name)
    label, rate = (cell.text for cell in find("#tables tbody td")[:2])
    assert label == MARKUP and float(rate.split()[0]) == pytest.approx(report[0].summary["rate_mbps"][0], rel=1e-3)
    assert [image.get_property("naturalWidth") > 0 for image in find("img")] == [True] * 4
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert "numpy" in find("#provenance")[0].text


def test_the_explorer_shows_the_chosen_episode_and_slot(find):
    assert [option.text for option in find(".side option:checked")] == [MARKUP, "bpso-gp"]
    find("#episode option")[2].click()
    find("#slot")[0].send_keys("\ue014" * 3)  # the right arrow
    result = run_policy("greedy", SCENARIO.sample(0, "test", 2), SCENARIO).result
    slot, *rates = re.findall(r"(?<!S)\b\d[\d.]*", find("#play-0 h4")[0].text)
    assert slot == "3" and np.array(rates, float) == pytest.approx(result.rate_bps[3] / 1e6, rel=6e-3)
    assert len(find("#play-0 .geometry .on")) == result.schedule.selected[3].sum()
    assert len(find("#play-0 .by-slot .on")) == 2 * result.schedule.selected.sum()
    stored = [cell.text for cell in find("#play-0 td:nth-child(6)")]
    scales = {"µJ": 1e-6, "nJ": 1e-9, "J": 1}
    assert [float(text.split()[0]) * scales[text.split()[1]] for text in stored] == pytest.approx(
        result.stored_j[3], rel=6e-3
    )
    find("#play-1 .by-slot")[-1].click()  # its middle
    assert find("#slot-number")[0].text == "1 (of 0 to 3)"


def test_the_explorer_shows_a_failure(find):
    find("#policy-1 option")[3].click()
    assert find("#play-1")[0].text.startswith("Failed: ValueError: <u id=own>no</u>") and not find("#own")


def test_a_crowded_one_way_map_with_unequal_relays(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    positions_m = [[2.5, 0.0], [2.45, 0.02], [2.45, 0.02], [2.4, -0.1], *([0.03 * l, 0.0] for l in range(8))]
    limits = {"max_relay_power_dbm": list(range(-20, -8)), "capacity_j": [1e-5 * (l + 1) for l in range(12)]}
    scenario = SCENARIO.replace(relays=12, positions_m=positions_m, relaying="one-way", harvest_share=0.2, **limits)
    evaluate(["random"], scenario, episodes=1, out=tmp_path)
    browser.get((tmp_path / "report.html").as_uri())
    labels = browser.find_elements("css selector", "#play-0 .geometry text")
    assert [label.text for label in labels[1:]] == ["S1", "S2", *(f"R{l}" for l in range(12))]
    boxes = [Bbox.from_bounds(*map(label.rect.get, ("x", "y", "width", "height"))) for label in labels]
    assert not any(one.fully_overlaps(other) for one, other in itertools.combinations(boxes, 2))
    text = browser.find_element("id", "play-0").text
    assert "at S2" in text and "at S1" not in text and "20% of each slot" in text and "120 µJ" in text
    assert browser.get_log("browser") == []


def test_each_figure_comes_with_its_data(report):
    results, out = report
    for name in ("rate", "share", "outage", "distribution"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    drawn = pd.read_csv(out / "rate.csv")
    assert drawn["y"].tolist() == pytest.approx(results.summary["rate_mbps"].tolist(), nan_ok=True)
    assert drawn["series"][3] == "broken (some failed)"


def test_text_stays_text_in_the_files(report):
    out = report[1]
    for name in ("episodes.csv", "summary.csv", "differences.csv", "rate.csv"):
        assert list(csv.reader((out / name).read_text("utf-8").splitlines()))[1][0] == f"'{MARKUP}"
    assert latex_text(MARKUP) + " & " in (out / "table.tex").read_text("utf-8")
    assert f"| {markdown_text(MARKUP)} |" in (out / "table.md").read_text("utf-8")


def test_escapes():
    assert latex_text(r"[a_b] & 5% \x{~}--") == r"{[}a\_b] \& 5\% \textbackslash{}x\{\textasciitilde{}\}-{}-"
    assert markdown_text("_a_b_ *c* | <d> [e](f) [1, 2]") == r"\_a_b\_ \*c\* \| &lt;d&gt; [e]\(f) [1, 2]"
    assert as_csv(pd.DataFrame({"a": ["-x", "y,z"], "b": [-1, 2]})) == 'a,b\n\'-x,-1\n"y,z",2\n'
