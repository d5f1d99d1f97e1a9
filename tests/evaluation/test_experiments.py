"""Whole experiments: train.py over seeds and points, and what evaluate.py makes of that folder."""

import multiprocessing
import random
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from own_systems import Distorted, fair
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from ehrelay.agents import experiment, load_agent, train
from ehrelay.agents.cli import main as train_main
from ehrelay.agents.config import resolve_config
from ehrelay.agents.curve import CurveWriter, read_curve
from ehrelay.agents.experiment_folder import run_name
from ehrelay.agents.run_folder import load_arrays
from ehrelay.agents.sb3.learning_curve import LearningCurve
from ehrelay.agents.sb3.vec_env import RelayVecEnv
from ehrelay.agents.training import planned_run
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import InputError, Scenario
from ehrelay.evaluation import evaluate, load_results, plot_learning
from ehrelay.evaluation.cli import main as evaluate_main

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
TINY = {"steps": 144, "round_steps": 48, "validation_episodes": 4, "width": 4, "rollout_steps": 24, "batch_size": 12}
WHOLE = "--sweep distance_m=3,8 --seeds 0 1"
SAMPLE = Path(__file__).parent.parent / "data" / "experiment-format-1"


def arguments(out, more):
    config = out.parent / "tiny.toml"
    config.write_text("\n".join(["[ppo]", *(f"{key} = {value}" for key, value in TINY.items())]))
    return [*f"--scenario swipt --set relays=2 slots=3 --jobs 1 {more}".split(), f"--config={config}", f"--out={out}"]


def agents(folder):
    """Each run's weights and snapshots, and its curve without the times."""
    arrays = {path.relative_to(folder): load_arrays(path) for path in folder.rglob("*.npz") if path.stem != "final"}
    runs = [path.parent for path in folder.rglob("curve.csv")]
    return arrays | {run.relative_to(folder): [point[::2] for point in read_curve(run)] for run in runs}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiments") / "ppo"
    assert train_main(arguments(folder, WHOLE)) == 0
    return folder


def test_each_run_is_the_single_run_of_its_point_and_seed(whole, tmp_path):
    train(SMALL.replace(distance_m=8), out=tmp_path, seed=1, config=TINY, progress=False)
    np.testing.assert_equal(agents(whole / "distance_m-8.0/seed-1"), agents(tmp_path))


def test_kills_at_three_random_moments_and_two_jobs_give_the_same_agents(whole, tmp_path):
    out, rng = tmp_path / "ppo", random.Random(0)
    context = multiprocessing.get_context(multiprocessing.get_all_start_methods()[-1])  # a fork server imports once
    context.set_forkserver_preload(["ehrelay.agents.loop", "ehrelay.agents.sb3.learner", "torch._dynamo"])
    for snapshots in sorted(rng.sample(range(1, 18), 3)):  # of 28
        process = context.Process(target=train_main, args=(arguments(out, WHOLE),))
        process.start()
        while process.is_alive() and len(list(out.glob("*/*/snapshots/*.npz"))) < snapshots:
            time.sleep(0.005)
        time.sleep(rng.uniform(0, 0.02))
        assert process.is_alive()
        process.kill()
        process.join()
    assert train_main(arguments(out, WHOLE)) == 0
    assert train_main(arguments(tmp_path / "two", f"{WHOLE} --jobs 2")) == 0
    np.testing.assert_equal([agents(out), agents(tmp_path / "two")], [agents(whole)] * 2)


def test_more_seeds_and_points_come_later_and_other_settings_do_not(whole, tmp_path, capsys):
    out = tmp_path / "ppo"
    assert train_main(arguments(out, "--sweep distance_m=8")) == 0
    written = (out / "distance_m-8.0/seed-0/run.json").stat().st_mtime_ns
    for other in ("--algo ppo --utility min --sweep distance_m=4", "--sweep start_s=1,2", "--sweep ppo.width=2", ""):
        assert train_main(arguments(out, other)) == 2
    assert train_main(arguments(out, WHOLE)) == 0
    assert (out / "distance_m-8.0/seed-0/run.json").stat().st_mtime_ns == written
    np.testing.assert_equal(agents(out), agents(whole))
    assert "utility = 'sum' (here 'min')" in capsys.readouterr().err


def test_a_failed_run_leaves_the_others_and_its_point_is_refused(tmp_path, capsys):
    out = tmp_path / "ppo"
    assert train_main(arguments(out, "--action-mode discrete --sweep relays=9,2 --steps 1")) == 1
    assert "seed-0 failed: relays = 9 is not allowed" in capsys.readouterr().err
    assert evaluate(str(out), SMALL, episodes=1, report=False).failed == 0
    for relays in (9, 3):
        with pytest.raises(InputError, match=f"no agent for relays = {relays}"):
            evaluate(str(out), SMALL, sweep={"relays": [2, relays]})


@pytest.mark.parametrize("algo", ["ppo", "ppo --stock", "sac", "td3 --action-mode scaled", "dqn", "value"])
def test_every_algorithms_settings_reach_its_runs(tmp_path, monkeypatch, algo):
    planned = []
    monkeypatch.setattr(experiment, "carry_out", lambda *task, progress: planned.append(planned_run(*task)))
    assert train_main(f"--algo {algo} --utility min --seeds 0 --jobs 1 --out {tmp_path}".split()) == 0
    (run,) = planned
    defaults = resolve_config(run.algo, None, "stock" in algo, None, run.action_mode, "min")
    assert run.config | {"steps": run.steps} == defaults


def test_unlike_points_get_unlike_folders():
    names = {run_name({"trace_path": path}, 0).lower() for path in ("a/b", "a_b", "A_b", "x" * 99, "x" * 100, "../..")}
    assert len(names) == 6
    assert all(name.count("/") == 1 and len(name) < 100 for name in names)


def test_each_point_plays_its_own_agents_and_the_learning_figure_shares_the_tables_episodes(whole, tmp_path):
    policies = f"{whole},label=PPO best-relay certified,target_gap=0.05"
    command = f"--sweep distance_m=3,8 --episodes 3 --jobs 1 --out {tmp_path} --policies {policies}".split()
    assert evaluate_main(command) == 0
    results = load_results(tmp_path)
    summary = results.summary.set_index(["distance_m", "policy"])
    drawn = pd.read_csv(tmp_path / "learning.csv")
    for distance_m in (3, 8):
        runs = [whole / f"distance_m-{distance_m}.0/seed-{seed}" for seed in (0, 1)]
        alone = evaluate(runs, SMALL.replace(distance_m=distance_m), episodes=3, report=False).summary["rate_mbps"]
        rows = summary.loc[distance_m]
        assert rows.loc["PPO", "rate_mbps"] == pytest.approx(alone.mean(), rel=1e-12)
        lines = dict(list(drawn[drawn["panel"] == f"terminal distance {distance_m} m"].groupby("series")))
        assert lines["best-relay"]["y"].tolist() == pytest.approx([rows.loc["best-relay", "rate_mbps"]] * 2)
        assert lines["upper bound"]["y"].tolist() == pytest.approx([rows.loc["PPO", "bound_mbps"]] * 2)
        assert lines["PPO"]["x"].tolist() == list(range(0, 145, 24))
        assert (lines["PPO"]["low"] < lines["PPO"]["high"]).any()
    for curve in results.manifest["learning"]["curves"]:  # the kept agent is one of the snapshots
        kept = summary.loc[((3, 8)[curve["point"]], curve["policy"]), "rate_mbps"]
        assert np.isclose(curve["rate_mbps"], kept, rtol=1e-12).any()
    assert not any("trained with" in note for note in results.notes)
    assert (tmp_path / "learning.pdf").read_bytes().startswith(b"%PDF")
    assert plot_learning(results, "seconds").axes[-1].get_xlabel() == "wall-clock training time (s)"
    assert evaluate_main(command) == 0


def test_a_seed_that_lacks_a_point_is_left_out_and_named(whole, tmp_path):
    copy = shutil.copytree(whole, tmp_path / "ppo")
    shutil.rmtree(copy / "distance_m-8.0/seed-0")
    results = evaluate({"PPO": copy}, SMALL, episodes=1, sweep={"distance_m": [3, 8]}, report=False)
    assert set(results.summary["policy"]) == {"PPO", "PPO seed 1"}
    assert "PPO leaves out the seeds that are not finished at every point: 0." in results.notes
    with pytest.raises(InputError, match="no learning curve"):
        plot_learning(results)
    with pytest.raises(InputError, match="name one of its run folders"):
        load_agent(copy, SMALL)


def test_the_stored_sample_opens():
    results = evaluate({"PPO": SAMPLE}, SMALL, episodes=4, partition="validation", sweep={"distance_m": [3]})
    stored = pd.read_csv(SAMPLE / "distance_m-3.0/seed-0/curve.csv")
    (line,) = plot_learning(results).axes[0].lines
    np.testing.assert_allclose(line.get_xydata(), stored[["steps", "rate_mbps"]], rtol=1e-5)


@pytest.mark.parametrize(
    ("algo", "changes", "utility", "unit", "size"),
    [
        ("ppo", {}, "min", "(Mbit/s)", 1),
        ("ppo", {"bandwidth_hz": 2e3, "target_rate_bps": 1e3}, "throughput", "(kbit/s)", 1e-3),
        ("ppo", {"forwarding": Distorted(), "max_selected": 1}, fair, "fair (million)", 1),
        ("value", {}, "sum", "(Mbit/s)", 1),
    ],
)
def test_the_curve_is_what_evaluation_gives_on_validation_episodes(tmp_path, algo, changes, utility, unit, size):
    scenario, config = SMALL.replace(**changes), TINY if algo == "ppo" else {"validation_episodes": 4}
    train(scenario, algo, out=tmp_path, steps=24, utility=utility, config=config, progress=False)
    results = evaluate([tmp_path], scenario, utility, episodes=4, partition="validation")
    curve, (axes,) = pd.read_csv(tmp_path / "curve.csv"), plot_learning(results).axes
    assert list(curve) == ["steps", "seconds", "rate_mbps"] and curve["steps"][0] == 0 and len(curve) == 2
    kept_mbps = curve["rate_mbps"].max() if algo == "ppo" else curve["rate_mbps"][1]
    assert kept_mbps == pytest.approx(results.summary["rate_mbps"][0], rel=1e-9)
    np.testing.assert_allclose(axes.lines[0].get_ydata() * size, curve["rate_mbps"], rtol=1e-9)
    assert axes.get_ylabel().replace("\n", " ").endswith(unit)


def test_points_are_close_together_early_on_and_change_nothing(whole, tmp_path, monkeypatch):
    agent = load_agent(whole / "distance_m-3.0/seed-0", SMALL)
    curve = CurveWriter(tmp_path, range(1000), lambda _: agent, RelayTask(SMALL), 1)
    for steps in range(1001):
        curve.reach(steps)
    assert [point.steps for point in read_curve(tmp_path)] == [0, 5, 10, 20, 40, 80, *range(160, 1000, 100), 1000]
    monkeypatch.setattr(CurveWriter, "reach", lambda *_: None)
    train(SMALL.replace(distance_m=3), out=tmp_path / "without", config=TINY, progress=False)
    finals = [load_arrays(run / "final.npz") for run in (tmp_path / "without", whole / "distance_m-3.0/seed-0")]
    np.testing.assert_equal(*finals)


def test_the_callback_gives_a_users_own_training_its_curve(tmp_path):
    def learned(callback):
        envs = VecNormalize(RelayVecEnv(4, SMALL, action_mode="priced"))
        return PPO("MlpPolicy", envs, n_steps=3, batch_size=12, seed=0).learn(24, callback)

    model = learned(LearningCurve(tmp_path / "mine", SMALL, episodes=3))
    np.testing.assert_equal(model.policy.parameters_to_vector(), learned(None).policy.parameters_to_vector())
    model.save(tmp_path / "mine.zip")
    model.get_env().save(tmp_path / "stats.pkl")
    policy = f"{tmp_path}/mine.zip,vec_normalize={tmp_path}/stats.pkl"
    results = evaluate([policy], SMALL, episodes=3, partition="validation")
    curve = pd.read_csv(tmp_path / "mine/curve.csv")
    assert curve["steps"].tolist() == [0, 12, 24]
    np.testing.assert_allclose(plot_learning(results).axes[0].lines[0].get_ydata(), curve["rate_mbps"])
