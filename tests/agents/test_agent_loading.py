import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ehrelay.agents import load_agent, loading, pretrained_folder, train
from ehrelay.agents.run_folder import Run, load_arrays, save_arrays
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import InputError, Scenario, TwoWayRelayEnv
from ehrelay.envs.tasks.playing import validation_score

SAMPLE = Path(__file__).parents[1] / "data" / "run-ppo"
UNFINISHED = Path(__file__).parents[1] / "data" / "run-ppo-unfinished"
ZIGBEE = Scenario.load("zigbee")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "run")


@pytest.mark.parametrize(("sample", "version"), [(SAMPLE, 1), (SAMPLE.with_name("run-ppo-format-2"), 2)])
def test_the_stored_sample_still_earns_its_recorded_score(tmp_path, sample, version):
    """For format 2 this also holds the priced mode to what its trained agents mean."""
    (run := Run.load(sample)).save(tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["format"] == version
    score = validation_score(
        load_agent(sample, ZIGBEE), RelayTask(ZIGBEE, run.utility), run.config["validation_episodes"]
    )
    assert score == pytest.approx(run.progress["validation_utility_bps"], rel=1e-3)


def test_the_stored_checkpoint_resumes(tmp_path):
    before = Run.load(folder := shutil.copytree(UNFINISHED, tmp_path / "run"))
    after = train(Scenario.from_dict(before.scenario), out=folder, steps=before.steps, config=before.config)
    assert before.progress["steps"] < after.progress["steps"] == before.steps


def test_a_run_folder_loads_without_torch():
    code = "import sys, ehrelay.agents as a; a.load_agent(sys.argv[1], 'zigbee'); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, SAMPLE], check=False).returncode == 0


def test_a_shared_network_runs_on_more_relays_in_any_order():
    scenario = ZIGBEE.replace(relays=6)
    agent, order = load_agent(SAMPLE, scenario), [3, 0, 5, 1, 4, 2]
    observation, _ = TwoWayRelayEnv(scenario).reset(seed=0)
    shuffled = np.concatenate([observation[:48].reshape(6, 8)[order].ravel(), observation[48:]])
    action = agent.act(observation, None).reshape(6, 3)
    assert len(np.unique(action, axis=0)) > 1
    np.testing.assert_allclose(agent.act(shuffled, None).reshape(6, 3), action[order], atol=1e-5)
    assert validation_score(agent, RelayTask(scenario, "sum"), 100) > validation_score(
        agent, RelayTask(ZIGBEE, "sum"), 100
    )


def test_an_mlp_refuses_another_number_of_relays(tmp_path):
    train(out=tmp_path, steps=1, config={"network": "mlp", "rollout_steps": 32, "validation_episodes": 2})
    load_agent(tmp_path, ZIGBEE.replace(slots=20))
    with pytest.raises(InputError, match=r"trained for relays = 3.*relays = 4"):
        load_agent(tmp_path, ZIGBEE.replace(relays=4))


def test_actions_are_clipped(folder):
    save_arrays(folder / "weights.npz", {name: 50 * each for name, each in load_arrays(SAMPLE / "weights.npz").items()})
    assert abs(load_agent(folder, ZIGBEE).act(TwoWayRelayEnv().reset(seed=0)[0], None)).max() == 1


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickle_in_a_run_folder_is_refused_unopened(folder):
    np.savez(folder / "weights.npz", matrix0=np.array([Touch(folder / "opened")]))
    with pytest.raises(InputError, match="plain arrays"):
        load_agent(folder, ZIGBEE)
    assert not (folder / "opened").exists()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format": 4}, "format = 4"),
        ({"algo": "a2c"}, "'a2c'"),
        ({"env_options": {"action_mode": "priced"}}, "matrix[0-9] has shape"),
        ({"env_options": {"action_mode": "price"}}, "action_mode 'price'"),
        ({"network": []}, "network = "),
        ({"network": {}}, "network kind"),
        ({"env_options": {"lookahead": 1}}, "matrix0 has shape"),
    ],
)
def test_a_damaged_record_is_refused(folder, changes, words):
    (folder / "run.json").write_text(json.dumps(json.loads((folder / "run.json").read_text()) | changes))
    with pytest.raises(InputError, match=words):
        load_agent(folder, ZIGBEE)


def test_missing_and_damaged_files_are_named(folder):
    arrays = load_arrays(folder / "weights.npz")
    save_arrays(folder / "weights.npz", arrays | {"bias0": arrays["bias0"] * np.nan})
    with pytest.raises(InputError, match=r"bias0.*finite"):
        load_agent(folder, ZIGBEE)
    (folder / "weights.npz").rename(folder / "model.zip")
    for path, words in [(folder, "no weights.npz"), (folder / "model", "no run.json"), (folder / "model.zip", "PPO")]:
        with pytest.raises(InputError, match=words):
            load_agent(path, ZIGBEE)


def test_pretrained_agents_are_found_by_scenario_name_and_utility(tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "SHIPPED", tmp_path)
    shutil.copytree(SAMPLE, tmp_path / "zigbee-sum")
    assert pretrained_folder(ZIGBEE.replace(relays=5), "sum") == tmp_path / "zigbee-sum"
    with pytest.raises(InputError, match=r"'min'.*zigbee-sum"):
        pretrained_folder(ZIGBEE, "min")
