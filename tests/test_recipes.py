"""The recipes of CONTRIBUTING.md, applied to a copy of the code, do what they say."""

import os
import re
import shutil
import subprocess
import sys

import pandas as pd
from pages import ROOT, blocks, commands

PAGE = ROOT / "CONTRIBUTING.md"


def apply(diff, root):
    """`--- path` starts a file's changes and `@@` parts them. Each change's old text stands once in the file."""
    for name, changes in re.findall(r"^--- (.*)\n((?:[ +@-](?!-- ).*\n)+)", diff, re.M):
        path = root / name
        text = path.read_text(encoding="utf-8") if path.exists() else ""
        for change in changes.split("@@\n"):
            old, new = ("\n".join(line[1:] for line in change.splitlines() if line[0] != other) for other in "+-")
            assert text.count(old) == 1, f"CONTRIBUTING.md expects {name} to hold: {old}"
            text = text.replace(old, new)
        path.write_text(text, encoding="utf-8")


def test_a_new_key_rule_and_solver_work(tmp_path):
    copy = tmp_path / "code" / "ehrelay"
    for folder in ("support", "envs", "baselines", "agents", "evaluation", "docs"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("figures"))
    for _, diff in blocks(PAGE, "diff"):
        apply(diff, copy)
    runs = [[*arguments, "--jobs", "1"] for _, script in blocks(PAGE, "sh") for _, arguments in commands(script)]
    code = f"from ehrelay.evaluation.cli import main\nfor arguments in {runs}:\n    assert main(arguments) == 0"
    environment = os.environ | {"PYTHONPATH": str(copy.parent)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)

    def summary(name):
        return pd.read_csv(tmp_path / "results" / name / "summary.csv")

    signalling = summary("signalling")
    rates = signalling.pivot(index="signalling_j", columns="policy", values="rate_mbps")
    assert (rates.iloc[1] < rates.iloc[0]).all()
    assert (signalling.query("policy == 'certified'")["of_bound"] > 0.98).all()  # so the bound pays for it too
    assert summary("turns")["rate_mbps"].nunique() == 2
    climb, greedy = summary("climb")["rate_mbps"]
    assert climb > greedy
