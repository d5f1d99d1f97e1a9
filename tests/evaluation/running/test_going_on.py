"""A stored result is reused only if nothing that made it has changed."""

import dataclasses
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from ehrelay import baselines
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import InputError, Scenario, simulate
from ehrelay.evaluation import evaluate, load_results
from ehrelay.evaluation.cli import main
from ehrelay.evaluation.players import versions
from ehrelay.evaluation.results.folder import ResultsFolder
from ehrelay.support import fingerprint
from ehrelay.support.lock import locked

DATA = Path(__file__).parents[2] / "data"
SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
SOLVER = "bpso-gp,rounds=1,particles=2"

# Nothing but the third episode depends on the level, so that the first scores the same whatever changes.
OWN_CODE = """
import importlib, os, pathlib
import numpy as np
from kit import levels

LOADED = np.load("at_import.npy")

def at_level(level):
    def act(view, rng):
        return np.full(6, level() if np.allclose(view.mean_gains, THIRD) else 0.5)
    return act

def imported_late():
    import late
    return late.LEVEL

imports = at_level(lambda: levels.LEVEL)
imports_late = at_level(imported_late)
imports_by_name = at_level(lambda: importlib.import_module("named").LEVEL)
loads = at_level(lambda: float(LOADED))
loads_late = at_level(lambda: float(np.load("in_play.npy")))
reads_variable = at_level(lambda: float(os.environ["OWN_LEVEL"]))
names_file = at_level(lambda: os.path.getsize("model.onnx") / 10)  # as a compiled library would, unseen by Python
unseeded = at_level(lambda: np.random.default_rng().random())
THIRD = %r
"""
MODULES = ("changing", "kit", "kit.levels", "late", "named", "users_policy")


def write_level(name, level):
    if name.endswith(".npy"):
        np.save(name, level)
    else:
        Path(name).write_text(f"LEVEL = {level}")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("OWN_LEVEL", "0.3")
    monkeypatch.setattr("ehrelay.evaluation.report.files.write_report", lambda *_: None)
    Path("kit").mkdir()
    Path("kit/__init__.py").touch()
    Path("changing.py").write_text(OWN_CODE % SMALL.sample(0, "test", 2).mean_gains.tolist())
    Path("model.onnx").write_text("abc")
    for name in ("kit/levels.py", "late.py", "named.py", "at_import.npy", "in_play.npy"):
        write_level(name, 0.3)
    yield
    forget_modules()


def forget_modules():
    for name in MODULES:
        sys.modules.pop(name, None)


def run(*policies, **options):
    """As a new process would."""
    forget_modules()
    return evaluate(policies, SMALL, **{"episodes": 3, "out": "out", "cache": "cache"} | options).episodes


@pytest.mark.parametrize(
    ("policy", "file"),
    [
        ("imports", "kit/levels.py"),
        ("imports_late", "late.py"),
        ("imports_by_name", "named.py"),
        ("loads", "at_import.npy"),
        ("loads_late", "in_play.npy"),
    ],
)
def test_an_edited_module_or_file_makes_another_policy(policy, file):
    first = run(f"changing:{policy}")
    assert run(f"changing:{policy}").equals(first)
    write_level(file, 0.4)
    with pytest.raises(InputError, match=f"another version of the policy 'changing:{policy}': it acts otherwise"):
        run(f"changing:{policy}")
    changed = run(f"changing:{policy}", overwrite=True)["utility_bps"] != first["utility_bps"]
    assert changed.tolist() == [False, False, True]


@pytest.mark.parametrize("policy", ["reads_variable", "names_file"])
def test_a_change_outside_python_makes_another_policy(policy, monkeypatch):
    run(f"changing:{policy}")
    monkeypatch.setenv("OWN_LEVEL", "0.4")
    Path("model.onnx").write_text("abcd")
    with pytest.raises(InputError, match="acts otherwise on the stored episodes"):
        run(f"changing:{policy}")


def test_a_comment_keeps_a_policys_episodes_and_another_edit_plays_them_again():
    first, module = run("changing:imports"), Path("changing.py")
    module.write_text("# a comment\n" + module.read_text())
    assert run("changing:imports").equals(first)
    module.write_text(module.read_text() + "RARELY_READ = 1\n")
    with pytest.warns(UserWarning, match="3 stored episodes of .* are played again"):
        assert (run("changing:imports")["seconds"] != first["seconds"]).all()


def test_a_policy_that_does_not_repeat_itself_is_played_again():
    run("changing:unseeded")
    with pytest.warns(UserWarning, match="3 stored episodes of .* cannot be checked"):
        run("changing:unseeded")


def test_a_policy_that_only_failed_may_be_mended():
    write_level("late.py", "1 / 0")
    with pytest.warns(UserWarning, match="failed"):
        run("changing:imports_late", instances=[SMALL.sample(0, "test", 2)], episodes=1)
    write_level("late.py", 0.3)
    assert not run("changing:imports_late", instances=[SMALL.sample(0, "test", 2)], episodes=1)["error"][0]


@pytest.mark.parametrize(
    "edited", ["baselines/search/bpso.py", "envs/system/physics.py", "envs/control/tuned_search.py", "highspy", "cvxpy"]
)
def test_edited_solver_code_and_new_libraries_are_solved_again(edited, tmp_path, monkeypatch):
    for package in fingerprint.PACKAGES:
        shutil.copytree(fingerprint._ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.pyc"))
    first = run(SOLVER, episodes=1)
    monkeypatch.setattr(fingerprint, "_SOURCES", fingerprint._hash_sources(tmp_path))
    monkeypatch.setattr(versions, "source_digest", fingerprint.source_digest.__wrapped__)
    assert run(SOLVER, episodes=1).equals(first) and run(SOLVER, episodes=1, out=None)["cached"].all()
    if "/" in edited:
        Path(edited).write_text(Path(edited).read_text("utf-8") + "EDITED = 1\n", "utf-8")
        monkeypatch.setattr(fingerprint, "_SOURCES", fingerprint._hash_sources(tmp_path))
    else:
        installed = versions._installed
        monkeypatch.setattr(versions, "_installed", lambda name: installed(name) + ".1" * (name == edited))
    with pytest.warns(UserWarning, match="played again"):
        again = run(SOLVER, episodes=1)
    assert not again["cached"][0] and again["seconds"][0] != first["seconds"][0]


@pytest.mark.parametrize("policy", ["random", str(DATA / "release-1/runs/ppo")])
def test_rules_and_agents_are_played_again_when_their_code_changes(policy, monkeypatch):
    first = run(policy)
    assert run(policy).equals(first)
    monkeypatch.setattr(versions, "source_digest", lambda *parts: "edited")
    with pytest.warns(UserWarning, match="played again"):
        assert (run(policy)["seconds"] != first["seconds"]).all()


def test_a_solve_with_failures_is_neither_cached_nor_kept(monkeypatch):
    solve = baselines.solve
    with monkeypatch.context() as patch:
        failed = baselines.History([1.0], failures=1)
        patch.setattr(baselines.solvers, "solve", lambda *a, **k: dataclasses.replace(solve(*a, **k), history=failed))
        assert run(SOLVER, episodes=1)["gp_failures"][0] == 1 and not list(Path("cache").iterdir())
    with pytest.warns(UserWarning, match="played again"):
        assert run(SOLVER, episodes=1)["gp_failures"][0] == 0


def test_an_edit_to_a_later_instance_is_played_again():
    instances = [SMALL.sample(seed) for seed in range(3)]
    first = run("random", instances=instances)
    with pytest.warns(UserWarning, match="1 stored episodes"):
        again = run("random", instances=[*instances[:2], SMALL.sample(9)])
    assert (again["seconds"] == first["seconds"]).tolist() == [True, True, False]


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:-20] + b"\xff" * 20])
def test_damaged_arrays_are_noticed_and_played_again(damage):
    first = run("random")
    Path("out/arrays.bin").write_bytes(damage(Path("out/arrays.bin").read_bytes()))
    with pytest.raises(InputError, match="is damaged"):
        ResultsFolder("out").arrays(0, "random", 2)
    with pytest.warns(UserWarning, match="1 stored episodes"):
        assert run("random")["utility_bps"].equals(first["utility_bps"])


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_second_live_run_is_refused(flags, capsys):
    command = ["--policies=random", "--episodes=2", "--jobs=1", "--quiet", "--out=out", *flags]
    assert main(command) == 0
    with locked("out"):
        before = {path: path.read_bytes() for path in Path("out").iterdir()}
        assert main(command) == 2 and "in use by another run" in capsys.readouterr().err
        assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_run_holds_its_folder_while_it_plays():
    def intrude(observation):
        with pytest.raises(InputError, match="in use"):
            run("random", overwrite=True)
        return np.ones(6)

    assert not run(intrude, episodes=1)["error"][0]


def test_a_format_1_folder_is_played_again_and_keeps_a_copy(monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA / "release-1", "old"))
    before, rows = load_results("results").episodes, load_results("results").rows
    rates_bps = [rows.rates(entry)[0].sum() for entry in rows.stored.finished(0, "best-relay")]
    assert rates_bps == pytest.approx(before["utility_bps"][:2].tolist())
    arguments = {"policies": list(before["policy"].unique()), "scenario": "scenario.toml", "episodes": 2}
    with pytest.warns(UserWarning, match="14 stored episodes of best-relay, greedy, .* are played again"):
        after = evaluate(**arguments, out="results").episodes
    assert load_results("results/format-1").episodes.equals(before)
    assert json.loads(Path("results/results.json").read_text())["format"] == 4
    assert evaluate(**arguments, out="results").episodes.equals(after)


def test_the_format_2_sample_opens():
    results, stored = load_results(DATA / "results-v2"), ResultsFolder(DATA / "results-v2")
    assert results.manifest["sweep_axes"] == [["distance_m"], ["relaying"]] and len(results.episodes) == 24
    scenario = SMALL.replace(**results.manifest["points"][3])
    arrays = stored.arrays(3, "bpso-gp", 2)
    replayed = simulate(scenario.sample(0, "test", 2), RelayTask(scenario).schedule(arrays, 0))
    assert replayed.utility_bps() == pytest.approx(results.episodes["utility_bps"].iloc[-1], rel=1e-9)
    np.testing.assert_allclose(arrays["rate_bps"][0], replayed.rate_bps, rtol=1e-9)


def test_the_format_4_sample_opens():
    results = load_results(DATA / "results-v4")
    arrays, row = results.rows.stored.arrays(1, "bpso-gp", 2), results.episodes.iloc[-1]
    scenario = SMALL.replace(**results.manifest["points"][1])
    replayed = simulate(scenario.sample(0, "test", 2), RelayTask(scenario).schedule(arrays, 0))
    np.testing.assert_allclose(arrays["rate_bps"][0], replayed.rate_bps, rtol=1e-9)
    assert (row["score"], row["final_store_j"]) == pytest.approx((replayed.utility_bps(), replayed.stored_j[-1].sum()))


def test_an_edit_to_a_swept_wrapper_is_noticed():
    code = "import gymnasium.wrappers as w\ndef a(env): return env\ndef b(env): return w.TransformAction(env, %s, None)"
    sweep = {"p.wrapper": ["named:a", "named:b"]}
    Path("named.py").write_text(code % "abs")
    run("changing:imports,label=p", sweep=sweep)
    Path("named.py").write_text(code % "lambda action: action / 2")
    with pytest.raises(InputError, match="acts otherwise on the stored episodes"):
        run("changing:imports,label=p", sweep=sweep)


def test_a_slow_policy_is_replayed_at_every_point(monkeypatch):
    monkeypatch.setattr("ehrelay.evaluation.running.replays._REPLAY_S", 0)
    Path("named.py").write_text(
        "import numpy as np\ndef act(observation, at): return np.full(6, np.load('levels.npy')[at])"
    )
    np.save("levels.npy", [0.5, 0.5, 0.5])
    run("named:act,label=p", sweep={"p.at": [0, 1, 2]})
    np.save("levels.npy", [0.5, 0.9, 0.5])
    with pytest.raises(InputError, match="acts otherwise on the stored episodes"):
        run("named:act,label=p", sweep={"p.at": [0, 1, 2]})
