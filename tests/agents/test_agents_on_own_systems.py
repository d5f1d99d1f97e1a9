"""Training, loading and `pretrained` with an own link, an own utility, `max_selected` and `throughput`."""

import numpy as np
import pytest
from own_systems import Distorted, fair, stepped
from stable_baselines3 import PPO
from usual_systems import USUAL

from ehrelay.agents import load_agent, pretrained_agent, train
from ehrelay.agents.cli import main
from ehrelay.agents.pretrained import adaptation, cache
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import InputError, Scenario, TwoWayRelayEnv
from ehrelay.envs.tasks.playing import validation_score
from ehrelay.evaluation import cli, evaluate, load_results

SMALL = Scenario.load("swipt").replace(relays=2, slots=4)
OWN = SMALL.replace(forwarding=Distorted(), max_selected=1)
OFF_POLICY = {"n_envs": 8, "learning_starts": 32, "batch_size": 16}
SHORT = {"ppo": {"rollout_steps": 64}, "sac": OFF_POLICY, "td3": OFF_POLICY, "dqn": OFF_POLICY, "value": {}}


def trained(scenario, utility, out, algo="ppo"):
    config = SHORT[algo] | {"validation_episodes": 8}
    return train(scenario, algo, out=out, utility=utility, steps=64, config=config, progress=False)


@pytest.mark.parametrize("algo", SHORT)
def test_every_algorithm_trains_and_loads(algo, tmp_path, monkeypatch):
    monkeypatch.setattr("ehrelay.agents.value.learner.ROUND_STEPS", 64)
    utility = lambda rate_bps: fair(rate_bps)  # noqa: E731
    run = trained(OWN, utility, tmp_path, algo)
    assert run.progress["finished"] and run.utility.endswith("<lambda>")
    score_bps = validation_score(load_agent(tmp_path, OWN, utility), RelayTask(OWN, utility), 8)
    assert score_bps > 0
    if algo == "dqn":
        with pytest.raises(InputError, match="max_selected differs"):
            load_agent(tmp_path, SMALL)
    if algo != "value":  # which validates on other episodes
        assert score_bps == pytest.approx(run.progress["validation_utility_bps"])


@pytest.mark.parametrize("algo", SHORT)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_algorithm_trains_with_a_direct_link_and_no_battery(algo, tmp_path, monkeypatch):
    monkeypatch.setattr("ehrelay.agents.value.learner.ROUND_STEPS", 64)
    scenario = USUAL["no battery, decode"]
    run = trained(scenario, "throughput", tmp_path, algo)
    score_bps = validation_score(load_agent(tmp_path, scenario, "throughput"), RelayTask(scenario, "throughput"), 8)
    assert score_bps > 0
    if algo != "value":
        assert score_bps == pytest.approx(run.progress["validation_utility_bps"])
        with pytest.raises(InputError, match="trained with a direct link"):
            load_agent(tmp_path, scenario.replace(direct_link="none"))


@pytest.mark.parametrize("keys", [{}, {"amplifier_factor": [1, 2]}], ids=["alike", "unequal"])
@pytest.mark.parametrize("lookahead", [0, 2])
def test_a_users_model_reads_observations_with_a_direct_link(keys, lookahead, tmp_path):
    scenario = USUAL["direct"].replace(**keys)
    PPO("MlpPolicy", TwoWayRelayEnv(scenario, lookahead=lookahead), device="cpu").save(tmp_path / "model.zip")
    assert load_agent(tmp_path / "model.zip", scenario).lookahead == lookahead


def test_a_run_knows_its_link_and_utility(tmp_path):
    def scaled(factor):
        return lambda rate_bps: factor * fair(rate_bps)

    def note(scenario, utility):
        return " ".join(evaluate({"it": tmp_path}, scenario, utility, 1).notes)

    trained(OWN, scaled(1), tmp_path)
    assert trained(OWN.replace(forwarding=Distorted()), scaled(1), tmp_path).progress["finished"]
    assert not note(OWN, scaled(1))
    edits = {"forwarding": (OWN.replace(forwarding=Distorted(0.2)), scaled(1)), "utility": (OWN, scaled(2))}
    for key, edited in edits.items():
        with pytest.raises(InputError, match=f"whose {key} = .* differed in the object's parameters or code"):
            trained(*edited, tmp_path)
        assert f"trained with other parameters or code of {key}" in note(*edited)
    assert "(here sum), forwarding = python:own_systems.Distorted (here amplify), max_selected = 1" in note(
        SMALL, "sum"
    )
    with pytest.raises(InputError, match="pass that function as utility"):
        load_agent(tmp_path, OWN)


def test_the_commands_load_what_the_run_folder_only_names(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "short.toml").write_text("[ppo]\nrollout_steps = 64\nvalidation_episodes = 8\n")
    link = ["--set", "forwarding=own_systems:Distorted"]
    common = ["--scenario", "swipt", *link, "relays=2", "slots=3", "--steps", "64", "--config", "short.toml", "--quiet"]
    assert main([*common, "--utility", "own_systems:fair", "--out", "run"]) == 0
    assert "million as its mean fair" in capsys.readouterr().out
    assert main([*common, "--utility", "throughput", "--set", "target_rate_bps=2e6"]) == 0
    assert "Mbit/s as its mean throughput (an outage of " in capsys.readouterr().out
    playing = ["--policies", "run", "--episodes", "2", "--jobs", "1", "--quiet", "--out", "out"]
    for given in ([], link):
        assert cli.main(playing + given) == 2
        assert "no file may load" in capsys.readouterr().err
    assert cli.main([*playing, *link, "--utility", "own_systems:fair"]) == 0
    assert not load_results("out").notes


def test_a_users_priced_model_solves_slots_for_the_utility_in_play(tmp_path):
    env = TwoWayRelayEnv(SMALL, stepped, action_mode="priced")
    model = PPO("MlpPolicy", env, seed=0, device="cpu")
    model.save(tmp_path / "model.zip")
    observation, _ = env.reset(seed=0)
    asked = load_agent(tmp_path / "model.zip", SMALL, stepped).act(observation, env.view())
    expected = env.core.mode.physical(model.predict(observation, deterministic=True)[0], env.view())
    assert np.array_equal(asked["power_w"], expected["power_w"])


@pytest.mark.parametrize(
    ("changes", "utility", "unseen"),
    [
        ({"forwarding": Distorted()}, "min", "forwarding = python:own_systems.Distorted"),
        ({"max_selected": 1}, "sum", "max_selected = 1"),
        ({"energy_order": "same-slot"}, "sum", "energy_order = same-slot"),
        ({"target_rate_bps": 2e6}, "throughput", "utility = throughput"),
        ({}, fair, "utility = python:own_systems.fair"),
    ],
)
def test_without_trials_pretrained_yields_on_what_it_never_saw(changes, utility, unseen, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(adaptation, "TRIAL_DECISIONS", 1)
    monkeypatch.setattr(adaptation, "make_rule", lambda name, *_: adaptation.Policy())  # spares the tuning
    (note,) = pretrained_agent(Scenario.load("swipt").replace(**changes), utility, progress=False).notes
    assert f"plays as lyapunov: its network never saw {unseen}," in note


def test_pretrained_adapts_anew_to_each_link_and_utility(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(adaptation, "TRIAL_DECISIONS", 200)
    assert "never saw forwarding" in evaluate(["pretrained"], OWN, fair, 1).notes[0]
    monkeypatch.setattr(cache, "adapt", lambda *_: adaptation.Choice())
    pretrained_agent(OWN, fair)
    pretrained_agent(OWN.replace(forwarding=Distorted(0.2)), fair)
    for factor in (1, 2):
        pretrained_agent(OWN, lambda rate_bps, factor=factor: factor * fair(rate_bps))
    assert len(list(tmp_path.glob("ehrelay/adapted/*"))) == 4
