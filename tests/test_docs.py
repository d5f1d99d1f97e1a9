"""The docs' Python examples run, their commands parse, and their links lead somewhere."""

import importlib
import re
import sys
from pathlib import Path

import pytest
from pages import ROOT, blocks, commands

from ehrelay.agents import cli as train_cli
from ehrelay.evaluation import cli as evaluate_cli
from ehrelay.evaluation import load_results
from ehrelay.evaluation.studies import cli as reproduce_cli

TUTORIAL = ROOT / "docs" / "tutorial.md"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_PYTHON = [page for page in PAGES if blocks(page, "python") and page != TUTORIAL]
CLIS = {"train": train_cli, "evaluate": evaluate_cli, "reproduce": reproduce_cli}


@pytest.mark.parametrize("page", WITH_PYTHON, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for _, block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)


def test_the_tutorial_gives_a_learning_curve_an_outage_curve_and_a_table(tmp_path, monkeypatch):
    """Every step in order, with fewer steps and episodes. A block that starts with a file's name is saved as it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    sys.path.append(str(ROOT / "examples"))  # in place of copying a file from there
    shorter = {"train": ["--steps", "1000", "--jobs", "1"], "evaluate": ["--episodes", "2", "--jobs", "1"]}
    for language, block in blocks(TUTORIAL, "python", "sh"):
        if language == "sh":
            for name, arguments in commands(block):
                assert CLIS[name].main(arguments + shorter[name]) == 0
        elif file := re.match(r"# (\w+\.py)\n", block):
            Path(file[1]).write_text(block, encoding="utf-8")
            monkeypatch.delitem(sys.modules, Path(file[1]).stem, raising=False)
        else:
            exec(compile(block, str(TUTORIAL), "exec"), {})
    del sys.modules["mine"], sys.modules["link"]
    named = re.findall(r"`(results/[\w/]+\.\w+)`", TUTORIAL.read_text(encoding="utf-8"))
    assert {Path(path).name for path in named if Path(path).exists()} >= {"learning.png", "outage.pdf", "table.tex"}
    mine, _, certified = load_results("results/link").summary["of_bound"]
    assert 0 < mine < 0.98 < certified


def test_commands_parse():
    scripts = [block for page in PAGES for _, block in blocks(page, "sh")] + [(ROOT / "Makefile").read_text()]
    found = [command for script in scripts for command in commands(script)]
    assert {name for name, _ in found} == CLIS.keys()
    for name, arguments in found:
        CLIS[name]._parser().parse_args(arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_exist(page):
    for target in re.findall(r'(?:\]\(|<img src=")(?!https?:|#)([^)#"]+)', page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert not [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme]


def test_every_name_of_the_api_overview_is_where_it_says():
    rows = re.findall(r"^\| \[`(ehrelay[\w.]+)`\].*\|(.*)\|$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    listed = [(module, name) for module, names in rows for name in re.findall(r"`(\w+)`", names)]
    assert {module.split(".")[1] for module, _ in listed} == {"envs", "baselines", "agents", "evaluation"}
    assert not [(module, name) for module, name in listed if not hasattr(importlib.import_module(module), name)]
