"""The defaults fit every scenario, and sizes that no memory holds are refused before anything is allocated."""

import pytest
from quick_training import SMALL

from ehrelay.agents import train
from ehrelay.agents.config import DEFAULTS, resolve_config
from ehrelay.agents.run_folder import Run
from ehrelay.agents.sb3 import models
from ehrelay.agents.value.learner import check_sizes
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import InputError, Scenario
from ehrelay.support.files import read_toml

ZIGBEE = Scenario.load("zigbee")
COUNTS = [
    (name, key)
    for name, section in read_toml(DEFAULTS).items()
    if name != "format"
    for key, value in section.items()
    if isinstance(value, int)
]
LARGE = [(41, ZIGBEE.slots, 0), (256, 1, 0), (256, 305, 0), (14, 100_000, 0), (256, 2, 100)]  # relays, slots, lookahead


@pytest.mark.filterwarnings("ignore:.*is lowered")
@pytest.mark.parametrize(("relays", "slots", "lookahead"), LARGE)
@pytest.mark.parametrize(("algo", "stock"), [("ppo", False), ("ppo", True), ("sac", False), ("td3", True)])
def test_no_default_causes_a_refusal(algo, stock, relays, slots, lookahead, monkeypatch):
    monkeypatch.setattr(models, "_CLASSES", {algo: dict})  # the model's arguments, with nothing allocated
    scenario, config = (
        ZIGBEE.replace(relays=relays, slots=slots),
        resolve_config(algo, None, stock, None, "priced", "min"),
    )
    options = {"action_mode": "priced", "lookahead": lookahead}
    run = Run(algo, scenario.to_dict(), "min", 0, config["steps"], options, config)
    arguments = models.make_model(run, env := models.make_env(run, RelayTask(scenario, "min")))
    steps = env.num_envs * arguments.get("n_steps", 2048) if algo == "ppo" else arguments["buffer_size"]
    assert steps * env.observation_space.shape[0] <= models.MAX_BUFFERED_VALUES
    check_sizes(resolve_config("value", None, False, None), scenario.replace(slots=max(slots, 2)))


@pytest.mark.parametrize(("algo", "envs"), [("ppo", "(rollout_steps/slots)"), ("sac", "n_envs")])
def test_where_fewer_envs_fit_than_twins_it_trains_with_fewer_and_says_so(algo, envs, tmp_path, monkeypatch):
    monkeypatch.setattr(models, "MAX_RELAY_GAINS", 3 * SMALL.slots * SMALL.relays**2)
    config = {"validation_episodes": 1, "batch_size": 6} | ({"learning_starts": 0} if algo == "sac" else {})
    with pytest.warns(UserWarning, match="lowered from .* to 3") as notes:
        run = train(SMALL, algo, out=tmp_path, steps=9, config=config, progress=False)
    assert [str(note.message).split(" is ")[0] for note in notes] == ["twins", envs]
    assert (run.progress["steps"], run.progress["finished"]) == (9, True)


def test_every_count_has_a_limit():
    for name, key in COUNTS:
        with pytest.raises(InputError, match=f"{key} = .* from"):
            resolve_config(name.removeprefix("stock-"), {key: 10**13}, name.startswith("stock-"), None)


@pytest.mark.parametrize(
    ("algo", "config", "words"),
    [
        ("value", {"twins": 10**9}, "twins = 1000000000"),
        ("value", {"twins": 10_000, "width": 4096, "batch_size": 2}, "twins·slots·relays"),
        ("value", {"batch_size": 10**6, "twins": 100}, "batch_size·twins"),
        ("ppo", {"width": 4096, "depth": 16}, "width²·depth"),
        ("ppo", {"rollout_steps": 200_000, "batch_size": 10**6, "width": 1024}, "batch_size·relays·width·depth"),
        ("sac", {"n_envs": 10**5, "twins": 1, "width": 4096}, "n_envs·relays·width·depth"),
        ("dqn", {"batch_size": 10**6, "width": 4096}, "batch_size·width·depth"),
    ],
)
def test_a_product_of_sizes_is_refused_by_their_names(algo, config, words, tmp_path):
    with pytest.raises(InputError, match=words):
        train(SMALL.replace(slots=10), algo, out=tmp_path / "run", config=config, progress=False)
    assert not (tmp_path / "run").exists()
