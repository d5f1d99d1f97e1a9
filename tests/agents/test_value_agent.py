import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from own_systems import Distorted, Overheard, fair, tiny

from ehrelay.agents import load_agent, pretrained_folder, train
from ehrelay.agents.run_folder import WEIGHTS_FILE, Run, load_arrays, save_arrays
from ehrelay.agents.value import decision, learner
from ehrelay.agents.value.agent import NetworkAgent
from ehrelay.agents.value.description import Situation
from ehrelay.agents.value.experience import Exploration, Player
from ehrelay.agents.value.features import FEATURES
from ehrelay.agents.value.first_features import FIRST_FEATURES
from ehrelay.agents.value.fitter import Fitter, Fitting
from ehrelay.agents.value.network import ValueNetwork
from ehrelay.agents.value.value_function import together, value_function
from ehrelay.agents.value.weights import Weights
from ehrelay.baselines import make_rule
from ehrelay.baselines.causal.forecast import Tracker
from ehrelay.baselines.causal.tuning import draw_episodes, utilities_bps
from ehrelay.envs import UTILITIES, InputError, Scenario, scenario_names, simulate
from ehrelay.envs.control.goal import expected_min
from ehrelay.envs.core import EnvCore
from ehrelay.envs.system.utility import MIN, SUM, THROUGHPUT, Utility
from ehrelay.evaluation import run_policy

SMALL = Scenario.load("swipt").replace(relays=2, slots=4)
QUICK = {"width": 16, "validation_episodes": 64, "learning_rate": 0.01}


def gain_over(rule, folder, scenario, utility, episodes):
    policies = load_agent(folder, scenario), make_rule(rule, scenario, utility)
    agent_bps, rule_bps = (
        utilities_bps(each, scenario, Utility.of(utility), "validation", episodes).sum() for each in policies
    )
    return agent_bps / rule_bps


@pytest.mark.parametrize(
    ("name", "utility"),
    [(name, utility) for name in scenario_names() for utility in (("throughput",) if name == "sensor" else UTILITIES)],
)
def test_shipped_agents_are_small_plain_and_beat_the_best_rule(name, utility):
    scenario = Scenario.load(name)
    folder = pretrained_folder(scenario, utility)
    run = Run.load(folder)
    assert sorted(path.name for path in folder.iterdir()) == ["run.json", "weights.npz"]
    assert sum(path.stat().st_size for path in folder.iterdir()) < 1e6
    assert (run.utility, run.scenario["name"]) == (utility, name)
    assert "--algo value" in run.command
    assert gain_over("lyapunov", folder, scenario, utility, 100) > 1


def test_the_specialist_of_sensor_passes_the_untrained_priced_mode():
    scenario = Scenario.load("sensor")
    assert gain_over("untrained", pretrained_folder(scenario, "throughput"), scenario, "throughput", 400) > 1


def test_the_last_validation_mends_a_worth_that_is_too_high():
    scenario = Scenario.load("swipt")
    with np.load(pretrained_folder(scenario, "sum") / "weights.npz") as arrays:
        too_high = Weights.from_arrays(arrays).rescaled(3.0, 1.0)
    _, before_bps = learner._validate(too_high, scenario, SUM, 64, rescale=False)
    mended, after_bps = learner._validate(too_high, scenario, SUM, 64, rescale=True)
    assert after_bps > 1.02 * before_bps
    assert utilities_bps(NetworkAgent(mended, scenario, SUM), scenario, SUM, "validation", 64).mean() == after_bps


def test_under_throughput_even_an_untrained_network_sends_only_to_serve_a_slot():
    scenario = Scenario.load("sensor").replace(slots=20)
    torch.manual_seed(0)
    weights = Weights.from_arrays(ValueNetwork(FEATURES, 16, THROUGHPUT).arrays())
    instance, agent = scenario.sample(0), NetworkAgent(weights, scenario, THROUGHPUT)
    result = simulate(instance, run_policy(agent, instance, scenario, "throughput").schedule)
    sent = result.schedule.selected.any(axis=1)
    assert sent.any()
    assert (result.rate_bps[sent, 1] >= 0.999 * scenario.target_rate_bps).all()


@pytest.mark.parametrize("changes", [{"relays": 1}, {"relays": 9}, {"slots": 1}, {"slots": 60}])
def test_a_shipped_agent_runs_on_other_sizes(changes):
    scenario = Scenario.load("swipt").replace(**changes)
    assert gain_over("best-relay", pretrained_folder(scenario, "sum"), scenario, "sum", 8) > 0.97


@pytest.mark.parametrize("utility", UTILITIES)
def test_the_network_that_plays_is_the_one_that_is_fitted(utility):
    torch.manual_seed(0)
    network = ValueNetwork(FEATURES, 16, Utility.of(utility))
    weights = Weights.from_arrays(network.arrays())
    scenario = Scenario.load("swipt")
    envs, tracker = EnvCore(2, scenario), Tracker(scenario)
    envs.seed(0)
    envs.reset()
    views, k = envs.views(), scenario.constants.record
    forecast = tracker.update(views)
    described = FEATURES.describe(Situation(scenario, Utility.of(utility), tracker.forecaster, views, forecast))
    function = value_function(weights, described._replace(unit=np.ones(2)))
    stores_j = np.random.default_rng(0).uniform(0, 2e-5, (2, 4, 3))
    rows = torch.from_numpy(FEATURES.rows(k, described, stores_j)).flatten(0, 1)
    fitted = network(rows, torch.tensor([4, 4]), torch.full((2, 3), 0.6)).tolist()
    for i in range(2):
        outputs = together(k, function, i, stores_j[i])
        played = [expected_min(0.6, mean, spread) if utility == "min" else mean for mean, spread in outputs]
        assert played == pytest.approx(fitted[i], abs=1e-5)


@pytest.mark.parametrize("utility", UTILITIES)
def test_the_compiled_decision_is_the_one_for_any_system(utility, monkeypatch):
    scenario = Scenario.load("swipt-uncertain")
    agent = load_agent(pretrained_folder(scenario, utility), scenario)
    compiled_bps = utilities_bps(agent, scenario, Utility.of(utility), "validation", 8)
    monkeypatch.setattr(decision, "is_tuned", lambda slots, goal: False)
    assert utilities_bps(agent, scenario, Utility.of(utility), "validation", 8) == pytest.approx(compiled_bps, rel=1e-9)


@pytest.mark.parametrize("changes", [{}, {"relaying": "one-way", "harvest_share": 0.3}])
def test_training_plays_as_the_policy_does(changes):
    scenario = Scenario.load("swipt").replace(**changes)
    batch = draw_episodes(scenario, "validation", 5)
    weights = Weights.from_arrays(load_arrays(pretrained_folder(scenario, "min") / WEIGHTS_FILE))
    shifts, merged = np.zeros((scenario.slots, 5, 2, 5)), np.zeros((scenario.slots, 5), bool)
    *_, last = Player(scenario, MIN).play(weights, batch, shifts, merged)
    played_bps = utilities_bps(NetworkAgent(weights, scenario, MIN), scenario, MIN, "validation", 5)
    assert played_bps.min() > 0
    assert last.running_min[:, 1] * scenario.bandwidth_hz == pytest.approx(played_bps, rel=1e-4)


def test_training_learns_and_repeats(tmp_path):
    for name in "ab":
        train(SMALL, "value", out=tmp_path / name, steps=20_000, config=QUICK, progress=False)
    first, second = (load_arrays(tmp_path / name / WEIGHTS_FILE) for name in "ab")
    assert all(np.array_equal(first[key], second[key]) for key in first)
    assert gain_over("greedy", tmp_path / "a", SMALL, "sum", 40) > 1.05


def fitted_briefly(scenario, utility):
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    fitter = Fitter(ValueNetwork(FEATURES, 16, utility), utility, Fitting(0.05, 10, 20, 64, 0.01, 0.5))
    player, batch = Player(scenario, utility), draw_episodes(scenario, "train", 64)
    for done in np.arange(6) / 6:
        fitter.fit([player.explore(fitter.averaged, batch, rng, Exploration(4, 0.2, 0.15, 0.8))], done, rng)
    return Weights.from_arrays(fitter.averaged.arrays())


@pytest.mark.parametrize(
    ("changes", "utility"),
    [
        ({"forwarding": Distorted()}, "min"),
        ({"forwarding": Overheard(), "max_selected": 1}, fair),
        ({"target_rate_bps": 2e6}, "throughput"),
    ],
)
def test_it_learns_with_any_link_and_utility(changes, utility):
    scenario, utility = SMALL.replace(slots=8, **changes), Utility.of(utility)
    policies = (
        NetworkAgent(fitted_briefly(scenario, utility), scenario, utility),
        make_rule("best-relay", scenario, utility),
    )
    agent_bps, rule_bps = (
        utilities_bps(each, scenario, Utility.of(utility), "validation", 100).sum() for each in policies
    )
    assert agent_bps > rule_bps


def test_the_size_of_an_own_utility_changes_no_decision():
    weights = Weights.from_arrays(load_arrays(pretrained_folder(Scenario.load("swipt"), "sum") / WEIGHTS_FILE))
    small, large = (
        utilities_bps(NetworkAgent(weights, SMALL, Utility.of(utility)), SMALL, Utility.of(utility), "validation", 10)
        for utility in (tiny, lambda rate_bps: 2.0**50 * tiny(rate_bps))
    )
    assert large == pytest.approx(2.0**50 * small)


@pytest.mark.parametrize(("features", "count"), [(FIRST_FEATURES, 31), (FEATURES, 64)])
def test_each_feature_has_a_name_of_its_own(features, count):
    assert len(set(features.names)) == features.size == count


def test_training_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    fit, progress = Fitter.fit, []

    def interrupted_once(self, examples, done, rng):
        progress.append(done)
        if len(progress) == 3:
            raise KeyboardInterrupt
        return fit(self, examples, done, rng)

    monkeypatch.setattr(Fitter, "fit", interrupted_once)
    request = {"out": tmp_path, "steps": 4 * learner.ROUND_STEPS, "config": QUICK, "progress": False}
    with pytest.raises(KeyboardInterrupt):
        train(SMALL, "value", **request)
    assert train(SMALL, "value", **request).progress["finished"]
    assert progress == [0, 0.25, 0.5, 0.5, 0.75]


def test_damaged_weights_are_refused(tmp_path):
    folder = shutil.copytree(pretrained_folder(Scenario.load("swipt"), "sum"), tmp_path / "run")
    arrays = load_arrays(folder / WEIGHTS_FILE)
    save_arrays(folder / WEIGHTS_FILE, arrays | {"matrix1": arrays["matrix1"][:5]})
    with pytest.raises(InputError, match="matrix1"):
        load_agent(folder, "swipt")


def test_a_stored_run_acts_as_it_did():
    """Its weights mean something only with the same features, forecasts and search."""
    folder = Path(__file__).parents[1] / "data" / "run-value-format-1"
    scenario = Scenario.from_dict(Run.load(folder).scenario)
    total_bps = sum(run_policy(str(folder), scenario.sample(i), scenario=scenario).utility_bps for i in range(10))
    assert total_bps == pytest.approx(127_338_923.5, rel=1e-3)
