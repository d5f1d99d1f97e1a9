import contextlib
import io
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ehrelay.agents import load_agent, train, validation
from ehrelay.agents.cli import main
from ehrelay.agents.config import LEARNED_MODES, resolve_config
from ehrelay.agents.curve import read_curve
from ehrelay.agents.run_folder import Run, load_arrays, save_arrays
from ehrelay.agents.sb3 import trainer
from ehrelay.agents.sb3.actor import Actor
from ehrelay.agents.sb3.models import make_env, make_model
from ehrelay.agents.sb3.weights import export_actor
from ehrelay.agents.validation import Verdict
from ehrelay.baselines import make_rule
from ehrelay.envs import InputError, Scenario, TwoWayRelayEnv
from ehrelay.support.units import PrintedUnit

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
ROUNDS = {"steps": 144, "round_steps": 48, "validation_episodes": 8, "width": 8, "batch_size": 12}
OFF_POLICY = ROUNDS | {"n_envs": 8, "learning_starts": 16, "buffer_size": 48, "gradient_steps": 1}
QUICK = {
    "ppo": ROUNDS | {"rollout_steps": 24},
    "sac": OFF_POLICY,
    "td3": OFF_POLICY,
    "dqn": OFF_POLICY | {"learning_rate": 0.05},
}


def quick(out, algo="ppo", scenario=SMALL, config=None, **options):
    return train(scenario, algo, out=out, config=QUICK[algo] | (config or {}), progress=False, **options)


def script_scores(monkeypatch, *scores):
    """Make validation give these scores, or raise them, from step 0 on. Returns the actions on a fixed observation."""
    left, seen = list(scores), []

    def validate(actor, *_):
        seen.append(probe(actor))
        if isinstance(score := left.pop(0), BaseException):
            raise score
        return score

    monkeypatch.setattr(trainer, "validation_utility_bps", validate)
    return seen


def probe(actor):
    return actor.learned_actions(np.random.default_rng(0).uniform(-3, 3, (50, 21))).tolist()


def mean_utility_bps(policy, scenario, episodes):
    env, total = TwoWayRelayEnv(scenario, partition="validation"), 0.0
    for episode in range(episodes):
        observation, _ = env.reset(seed=None if episode else 0)
        policy.reset(episode)
        for _ in range(scenario.slots):
            observation, reward, *_ = env.step(policy.act(observation, env.view()))
            total += reward / env.reward_scale
    return total / episodes


def test_the_recorded_score_is_that_of_the_saved_agent(tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "_VALIDATED_AT_ONCE", 2200)  # several batches, the last one cut short
    scenario = Scenario.load("swipt")
    config = {"validation_episodes": 60}
    run = train(scenario, out=tmp_path, steps=6000, config=config)
    score = mean_utility_bps(load_agent(tmp_path, scenario), scenario, 60)
    assert score == pytest.approx(run.progress["validation_utility_bps"], rel=1e-4)
    logs = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    last_bps = read_curve(tmp_path)[-1].rate_mbps * 1e6 * scenario.slots
    assert logs.Scalars("validation/utility_bps")[-1].value == pytest.approx(last_bps, rel=1e-4)
    assert logs.Scalars("rollout/ep_rew_mean")


@pytest.mark.parametrize(("algo", "utility"), [("ppo", "min"), ("sac", "sum"), ("td3", "min"), ("dqn", "sum")])
def test_a_resumed_run_gives_the_agent_of_an_uninterrupted_one(tmp_path, monkeypatch, algo, utility):
    seen = script_scores(monkeypatch, 0.0, 1.0, 2.0, 3.0)
    quick(tmp_path / "whole", algo, utility=utility)
    whole = seen[1:]
    script_scores(monkeypatch, 0.0, 1.0, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        quick(tmp_path / "cut", algo, utility=utility)
    with pytest.warns(UserWarning, match="unfinished"):
        assert probe(load_agent(tmp_path / "cut", SMALL)) == whole[0]
    assert all(array.dtype.kind in "fi" for array in load_arrays(tmp_path / "cut/checkpoint.npz").values())
    (tmp_path / "cut/.checkpoint.npz.0.tmp").write_text("left by a kill")
    rest = script_scores(monkeypatch, 2.0, 3.0)
    quick(tmp_path / "cut", algo, utility=utility)
    assert rest == whole[1:]
    assert whole[1] != whole[2] == probe(load_agent(tmp_path / "cut", SMALL))
    left = {path.name for path in (tmp_path / "cut").iterdir()} - {".lock"}
    assert left == {"curve.csv", "final.npz", "run.json", "snapshots", "tensorboard", "weights.npz"}
    curves = [[(point.steps, point.rate_mbps) for point in read_curve(tmp_path / name)] for name in ("whole", "cut")]
    assert curves[0] == curves[1]


def test_the_best_round_is_kept_across_a_resume_and_a_finished_run_is_left_alone(tmp_path, monkeypatch):
    seen = script_scores(monkeypatch, 0.0, 1.0, 5.0, KeyboardInterrupt(), 3.0)
    with pytest.raises(KeyboardInterrupt):
        quick(tmp_path)
    run = quick(tmp_path)
    assert run.progress == {"steps": 144, "validation_utility_bps": 5.0, "finished": True}
    assert probe(load_agent(tmp_path, SMALL)) == seen[2] != seen[4]
    assert quick(tmp_path) == run


def test_the_first_actor_is_kept_if_learning_only_does_harm(tmp_path, monkeypatch):
    seen = script_scores(monkeypatch, 5.0, 1.0, 2.0, 3.0)
    assert quick(tmp_path, "sac").progress["validation_utility_bps"] == 5.0
    assert probe(load_agent(tmp_path, SMALL)) == seen[0] != seen[1]


def test_a_run_that_ends_before_its_learning_starts_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="td3 learns nothing in its first 500 steps"):
        quick(tmp_path, "td3", config={"learning_starts": 500})


def test_the_replay_buffer_holds_whole_episodes_however_long_they_are(tmp_path):
    run = replace(quick(tmp_path, "sac"), config=resolve_config("sac", None, False, None, "priced"))
    assert 2 * 500 * make_env(run, SMALL.replace(slots=500)).num_envs <= run.config["buffer_size"]


def test_the_seed_decides_the_agent(tmp_path):
    for name, seed in {"a": 0, "b": 1, "c": 0}.items():
        quick(tmp_path / name, seed=seed)
    a, b, c = (probe(load_agent(tmp_path / name, SMALL)) for name in "abc")
    assert a == c != b


def test_twins_share_their_episode_and_rounds_do_not(tmp_path):
    run = quick(tmp_path, config={"twins": 2})
    learner, drawn = trainer.Trainer(run, SMALL, tmp_path), []
    for _ in range(2):
        learner.learn_round()
        drawn += [learner.env.core.instance(i).gains[0, 0, 0] for i in range(8)]
    assert drawn[::2] == drawn[1::2]
    assert len(set(drawn)) == 8


@pytest.mark.parametrize(
    ("algo", "mode", "stock", "changes"),
    [
        *((algo, "priced", False, {"network": "mlp"}) for algo in ("ppo", "sac")),
        *((algo, mode, stock, {}) for algo in QUICK for mode in LEARNED_MODES[algo] for stock in (False, True)),
    ],
)
def test_the_numpy_actor_acts_as_the_model_does(algo, mode, stock, changes):
    config = resolve_config(algo, changes, stock, None, mode)
    run = Run(algo, SMALL.to_dict(), "min", 0, 100, {"lookahead": 1, "action_mode": mode}, config)
    env = make_env(run, SMALL)
    model = make_model(run, env)
    for weight in model.policy.parameters():
        weight.data.normal_(std=2 / weight.shape[-1] ** 0.5)
    run.network, arrays = export_actor(model)
    observations = np.random.default_rng(0).uniform(-1, 1, (50, *env.observation_space.shape)).astype(np.float32)
    ours = Actor(run, arrays, SMALL).learned_actions(observations)
    theirs = model.predict(observations, deterministic=True)[0]
    if (run.network["kind"], mode) == ("shared", "scaled"):
        ours[:, ::3] = np.sign(ours[:, ::3])
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_stock_settings_are_those_of_stable_baselines3():
    run = Run("ppo", SMALL.to_dict(), "sum", 0, 100, config=resolve_config("ppo", None, True, None))
    model = make_model(run, make_env(run, SMALL))
    assert (model.n_envs, model.n_steps, model.batch_size, model.gamma, model.learning_rate) == (
        1,
        2048,
        64,
        0.99,
        3e-4,
    )


def test_the_command_records_what_evaluation_needs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.toml").write_text("[PPO]\r\nrollout_steps = 16\r\nwidth = 5\r\n[sac]\r\nwidth = 7\r\n", "utf-16")
    argv = "--scenario swipt --utility min --set relays=1 slots=2 --lookahead 2 --steps 3e1 --seed 4 --config my.toml"
    assert main(argv.split()) == 0
    folder = "runs/swipt-min-ppo-4"
    run = Run.load(folder)
    assert Scenario.from_dict(run.scenario) == Scenario.load("swipt").replace(relays=1, slots=2)
    assert (run.utility, run.seed, run.steps, run.network["hidden"][0]) == ("min", 4, 30, 5)
    assert run.command.endswith(argv)
    assert load_agent(folder, "swipt").lookahead == 2
    assert folder in capsys.readouterr().out
    assert main([*argv.split(), "--action-mode", "scaled"]) == 0
    assert (run.action_mode, Run.load("runs/swipt-min-scaled-ppo-4").action_mode) == ("priced", "scaled")


@pytest.mark.parametrize(
    ("argv", "config", "words"),
    [
        ("--algo ppp", "", "did you mean 'ppo'"),
        ("--steps -5", "", "steps = -5"),
        ("--steps nan", "", "steps = nan"),
        ("--seed -1", "", "seed = -1"),
        ("--utility max", "", "utility 'max'"),
        ("--set relay=2", "", "did you mean 'relays'"),
        ("--lookahead -1", "", "lookahead = -1"),
        ("--algo value --lookahead 1", "", "lookahead = 1"),
        ("--algo dqn --action-mode priced", "", "allowed: discrete"),
        ("--algo sac --action-mode discrete", "", "allowed: priced, scaled"),
        ("--algo value --action-mode priced", "", "leave it out"),
        ("--algo dqn --set relays=9", "", "at most 8 relays"),
        ("--action-mode discrete", "[ppo]\nnetwork = 'shared'", 'use "mlp"'),
        ("--instances none.npz", "", "none.npz"),
        ("", "[ppo.scaeld]\ngamma = 1", "did you mean 'scaled'"),
        ("--algo value --stock", "", "use ppo, sac, td3"),
        ("--algo value --set slots=1", "", "slots = 1"),
        ("--set renewable=trace trace_path=none.csv", "", "none.csv"),
        ("--algo sac --steps 1e9", "[sac]\nbuffer_size = 1e9", "buffer_size = 1,000,000,000"),
        ("", "[ppo]\nlearning_rat = 0.1", "did you mean 'learning_rate'"),
        ("", "[ppo]\ngamma = 2", "gamma = 2"),
        ("", "[ppo]\nlearning_rate = \"__import__('os')\"", "use a finite number"),
        ("", "[ppo]\n[sac]\ntau = 0", "tau = 0"),
        ("", "[pop]\ngamma = 1", "did you mean 'ppo'"),
        ("", "gamma = 1", "outside a section"),
        ("", "format = 2\n[ppo]", "format = 2"),
        ("--stock", "[ppo]\ngamma = 1", "no [stock-ppo] section"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(tmp_path, capsys, argv, config, words):
    (tmp_path / "my.toml").write_text(config)
    extra = ["--config", str(tmp_path / "my.toml")] if config else []
    assert main([*argv.split(), *extra, "--out", str(tmp_path / "run")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert not (tmp_path / "run").exists()


def test_a_folder_that_holds_something_else_is_refused(tmp_path):
    quick(tmp_path / "run")
    before = (tmp_path / "run/run.json").read_text()
    others = {
        r"seed = 0 \(here 1\)": {"seed": 1},
        "slots = 3": {"scenario": SMALL.replace(slots=4)},
        "width = 8": {"config": {"width": 9}},
        "lookahead = 0": {"lookahead": 1},
        "action_mode = 'priced'": {"action_mode": "scaled"},
        "steps = 144": {"steps": 100},
    }
    for words, options in others.items():
        with pytest.raises(InputError, match=f"another run, with {words}"):
            quick(tmp_path / "run", **options)
    for out in (tmp_path, tmp_path / "run/run.json"):
        with pytest.raises(InputError, match="holds something else"):
            quick(out)
    with pytest.raises(InputError, match="name a writable folder"):
        quick(tmp_path / "run/run.json/below")
    assert (tmp_path / "run/run.json").read_text() == before


def test_a_damaged_checkpoint_is_named(tmp_path):
    quick(tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(record | {"progress": {}}))
    (tmp_path / "final.npz").unlink()
    (tmp_path / "checkpoint.npz").write_bytes((tmp_path / "weights.npz").read_bytes()[:200])
    with pytest.raises(InputError, match=r"checkpoint\.npz.*delete it"):
        quick(tmp_path)


@pytest.mark.parametrize("algo", QUICK)
@pytest.mark.parametrize("final", [True, False])
def test_more_steps_go_on_from_a_finished_run(tmp_path, monkeypatch, algo, final):
    """Release 1 kept no final checkpoint. The rate is so low that a new network would show."""
    script_scores(monkeypatch, 0.0, 1.0, 2.0, 3.0)
    quick(tmp_path, algo, config=(slow := {"learning_rate": 1e-9}))
    name, key = ("final.npz", "weights/") if final else ("weights.npz", "")
    saved = load_arrays(tmp_path / name)
    save_arrays(tmp_path / name, {each: -value if each.startswith(key) else value for each, value in saved.items()})
    before = load_arrays(tmp_path / "weights.npz")["matrix0"] * (-1 if final else 1)
    if not final:
        (tmp_path / "final.npz").unlink()
    seen = script_scores(monkeypatch, 2.5, 4.0)
    run = quick(tmp_path, algo, config=slow, steps=240)
    assert (run.steps, len(seen)) == (240, 2)
    assert run.progress == {"steps": 240, "validation_utility_bps": 4.0, "finished": True}
    np.testing.assert_allclose(load_arrays(tmp_path / "weights.npz")["matrix0"], before, atol=1e-5)


def test_a_worse_extension_keeps_the_earlier_agent(tmp_path, monkeypatch):
    seen = script_scores(monkeypatch, 0.0, 1.0, 2.0, 3.0, 0.5)
    quick(tmp_path)
    assert quick(tmp_path, steps=150).progress["validation_utility_bps"] == 3.0
    assert probe(load_agent(tmp_path, SMALL)) == seen[3] != seen[4]
    assert quick(tmp_path, steps=160).progress == {"steps": 168, "validation_utility_bps": 3.0, "finished": True}


def test_a_second_live_run_is_refused(tmp_path, monkeypatch):
    codes, said = [], io.StringIO()

    def validate(*_):
        with contextlib.redirect_stderr(said):
            codes.append(main(["--out", str(tmp_path)]))
        return 1.0

    monkeypatch.setattr(trainer, "validation_utility_bps", validate)
    assert quick(tmp_path, steps=1).progress["finished"]
    assert set(codes) == {2}
    assert "in use by another run" in said.getvalue()


class Steady:
    """Serves as fading, arrivals and harvester."""

    def __init__(self, level):
        self.level = level

    def sample(self, rng, slots, count):
        return np.full((slots, count), self.level)

    def output_w(self, input_w):
        return self.level * input_w


@pytest.mark.parametrize("key", ["fading", "renewable", "harvester"])
def test_the_parameters_of_own_objects_tell_runs_apart(tmp_path, key):
    run = quick(tmp_path, scenario=SMALL.replace(**{key: Steady(0.5)}), steps=1)
    assert quick(tmp_path, scenario=SMALL.replace(**{key: Steady(0.5)}), steps=1) == run
    with pytest.raises(InputError, match=f"another run, whose {key} = .*parameters"):
        quick(tmp_path, scenario=SMALL.replace(**{key: Steady(0.4)}), steps=1)


def test_the_content_of_a_trace_tells_runs_apart(tmp_path):
    def scenario(peak_w):
        stamps = np.arange("2024-05-01", "2024-07-01", dtype="datetime64[h]").astype("datetime64[s]")
        rows = (f"{stamp},{peak_w * (9 <= hour % 24 <= 15)}" for hour, stamp in enumerate(stamps))
        (tmp_path / "sun.csv").write_text("\n".join(["time,power", *rows]))
        return SMALL.replace(renewable="trace", trace_path=tmp_path / "sun.csv", trace_unit="W", slot_s=3600.0)

    run = quick(out := tmp_path / "run", scenario=scenario(1.0), steps=1)
    assert quick(out, scenario=scenario(1.0), steps=1) == run
    with pytest.raises(InputError, match=r"another run, whose trace_path = .*content"):
        quick(out, scenario=scenario(2.0), steps=1)
    replace(run, sources={}).save(out)  # as release 1 wrote it
    with pytest.warns(UserWarning, match="did not record the file's content"):
        quick(out, scenario=scenario(2.0), steps=1)


def test_training_on_a_channel_file_notices_its_content(tmp_path):
    gains = SMALL.midway_gain * np.random.default_rng(0).exponential(size=(2, 10, 3, 2))
    np.savez(file := tmp_path / "channels.npz", g1=gains[0], g2=gains[1])
    run = quick(tmp_path / "run", instances=file, steps=1)
    assert run.scenario["channels_path"] == str(file)
    np.savez(file, g1=gains[1], g2=gains[0])
    with pytest.raises(InputError, match=r"whose channels_path = .*content"):
        quick(tmp_path / "run", instances=file, steps=1)


def test_training_ends_with_its_score_beside_those_of_best_relay_and_untrained(tmp_path, capsys):
    run = train(SMALL, out=tmp_path, config=QUICK["ppo"], action_mode="scaled", steps=1)
    agent, rule = run.progress["validation_utility_bps"], mean_utility_bps(make_rule("best-relay", SMALL), SMALL, 8)
    expected = (
        f"scores {agent / 3e6:.4g} Mbit/s as its mean sum rate,\nand best-relay {rule / 3e6:.4g}: the agent is BEHIND"
    )
    printed, untrained = capsys.readouterr().err, mean_utility_bps(make_rule("untrained", SMALL), SMALL, 8)
    assert expected in printed
    assert f"untrained scores {untrained / 3e6:.4g}: the agent is BEHIND" in printed


def test_the_gain_over_best_relay_is_told_from_the_gain_of_learning():
    verdict = Verdict(
        agent_bps=6e3, best_relay_bps=4e3, untrained_bps=5e3, unit=PrintedUnit("kbit/s", 1e3), title="rate", episodes=8
    )
    assert "best-relay 4 (+50.0% for the agent)" in str(verdict)
    assert "untrained scores 5 (+20.0% for the agent)" in str(verdict)
    assert "%" not in str(verdict._replace(best_relay_bps=0.0, untrained_bps=0.0))


def test_help_imports_nothing_heavy():
    code = "import sys, ehrelay.agents.cli; sys.exit(bool({'torch', 'numba', 'numpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
