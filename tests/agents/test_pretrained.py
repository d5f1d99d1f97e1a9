import pickle
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from usual_systems import USUAL

from ehrelay.agents import load_agent, pretrained_folder
from ehrelay.agents.pretrained import adaptation, cache
from ehrelay.agents.pretrained.adaptation import Choice, adapted
from ehrelay.agents.pretrained.choice import pretrained_agent
from ehrelay.agents.pretrained.ranges import draw_scenario, draw_timing
from ehrelay.agents.pretrained.shipped import general_file, load_weights
from ehrelay.agents.run_folder import load_arrays, save_arrays
from ehrelay.baselines import make_rule
from ehrelay.baselines.causal.tuning import utilities_bps
from ehrelay.envs import UTILITIES, Scenario
from ehrelay.envs.system.utility import MIN, SUM, Utility

SMALL = Scenario.load("swipt").replace(name="mine", relays=2, slots=5)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.fixture
def adaptations(monkeypatch):
    """The scenarios that were adapted to, without the work."""
    seen = []
    monkeypatch.setattr(cache, "adapt", lambda scenario, *_: seen.append(scenario) or Choice(mean=1.2))
    return seen


def scores_bps(policy, scenario, utility="sum", episodes=40):
    return utilities_bps(policy, scenario, Utility.of(utility), "validation", episodes)


def test_a_named_scenario_has_its_specialist_under_any_name(adaptations):
    scenario = Scenario.load("swipt")
    expected = scores_bps(load_agent(pretrained_folder(scenario, "sum"), scenario), scenario)
    assert np.array_equal(scores_bps(pretrained_agent(scenario.replace(name="copy")), scenario), expected)
    assert not adaptations


@pytest.mark.parametrize("utility", UTILITIES)
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("swipt", "distance_m=8 fading=rayleigh relays=3 slots=15"),
        ("swipt", "relaying=one-way harvest_share=0.3 power_splitting=false relays=2 capacity_j=[2e-5,1]"),
        ("zigbee", "max_relay_power_dbm=90 capacity_j=1e4 charge_efficiency=0.9 relays=5"),
    ],
)
def test_the_general_agent_beats_the_best_relay_unadapted(name, settings, utility):
    scenario = Scenario.load(name).with_settings(settings.split())
    policies = adapted(Choice(), scenario, Utility.of(utility)), make_rule("best-relay", scenario, utility)
    own_bps, simple_bps = (scores_bps(policy, scenario, utility).mean() for policy in policies)
    assert own_bps > simple_bps > 0


def test_the_specialist_of_sensor_plays_only_its_own_utility(adaptations):
    scenario = Scenario.load("sensor")
    policies = pretrained_agent(scenario, "throughput"), make_rule("greedy", scenario, "throughput")
    own_bps, greedy_bps = (scores_bps(policy, scenario, "throughput").mean() for policy in policies)
    assert own_bps > 1.04 * greedy_bps
    assert not adaptations
    pretrained_agent(scenario, "sum")
    pretrained_agent(Scenario.load("swipt"), lambda rate_bps: rate_bps.sum(axis=-1))
    assert len(adaptations) == 2


@pytest.mark.parametrize("utility", UTILITIES)
@pytest.mark.parametrize("system", ["decode", "direct", "same-slot"])
def test_the_general_agent_beats_greedy_on_other_systems_unadapted(system, utility):
    scenario = USUAL[system]
    policies = adapted(Choice(), scenario, Utility.of(utility)), make_rule("greedy", scenario, utility)
    own_bps, greedy_bps = (scores_bps(policy, scenario, utility).mean() for policy in policies)
    assert own_bps > 1.05 * greedy_bps


def test_the_general_agent_trains_on_every_link_and_energy_order():
    rng = np.random.default_rng(0)
    timing = draw_timing(rng)
    drawn = [draw_scenario(rng, timing, SUM) for _ in range(100)]
    counts = {"forwarding": 2, "direct_link": 3, "energy_order": 3, "renewable": 3}
    assert {key: len({getattr(each, key) for each in drawn}) for key in counts} == counts


def test_adapting_mends_a_network_that_misjudges_the_scenario(tmp_path, monkeypatch, capsys):
    arrays = load_arrays(general_file(SUM))
    save_arrays(tmp_path / "hoarder.npz", arrays | {"matrix4": 2.5 * arrays["matrix4"]})
    monkeypatch.setattr(adaptation, "general_file", lambda _: tmp_path / "hoarder.npz")
    monkeypatch.setattr(adaptation, "TRIAL_DECISIONS", 400)
    choice = adaptation.adapt(SMALL, SUM, progress=True)
    assert (choice.player, choice.mean < 0.8) == ("general", True)
    assert "adapting pretrained to mine" in capsys.readouterr().err


def test_a_rule_takes_over_from_a_useless_network_and_says_so(tmp_path, monkeypatch, capsys):
    arrays = load_arrays(general_file(SUM))
    save_arrays(tmp_path / "blind.npz", arrays | {"matrix4": 0 * arrays["matrix4"]})
    monkeypatch.setattr(adaptation, "general_file", lambda _: tmp_path / "blind.npz")
    monkeypatch.setattr(adaptation, "TRIAL_DECISIONS", 400)
    assert "plays as lyapunov" in pretrained_agent(SMALL, progress=False).notes[0]
    assert not capsys.readouterr().err


@dataclass
class Steady:
    power_w: float

    def sample(self, rng, slots, relays):
        return np.full((slots, relays), self.power_w)


def test_an_adaptation_is_kept_until_something_changes(adaptations, monkeypatch):
    arrivals = Steady(5e-6)
    scenario = SMALL.replace(renewable=arrivals)
    first, second = (scores_bps(pretrained_agent(scenario), scenario, episodes=4) for _ in range(2))
    assert len(adaptations) == 1
    assert np.array_equal(first, second)
    arrivals.power_w = 6e-6
    pretrained_agent(scenario)
    pretrained_agent(scenario, "min")
    pretrained_agent(scenario.replace(distance_m=5.1))
    for name in ("shipped_digest", "source_digest"):
        monkeypatch.setattr(cache, name, lambda *_: "changed")
        pretrained_agent(scenario)
    assert len(adaptations) == 6


def test_a_damaged_or_unwritable_cache_costs_only_time(adaptations, tmp_path):
    pretrained_agent(SMALL)
    (file,) = tmp_path.glob("ehrelay/adapted/*.json")
    for damage in ('{"format": 1, "player": "gen', '{"format": 1, "player": "general", "mean": -1, "spread": 1}'):
        file.write_text(damage)
        pretrained_agent(SMALL)
    assert (len(adaptations), cache.read_choice(file)) == (3, Choice(mean=1.2))
    shutil.rmtree(file.parent)
    file.parent.touch()
    with pytest.warns(UserWarning, match="will adapt again"):
        pretrained_agent(SMALL)
    pretrained_agent(SMALL)
    assert len(adaptations) == 4


def test_a_stored_adaptation_opens():
    file = Path(__file__).parents[1] / "data" / "adaptation-format-1.json"
    assert cache.read_choice(file) == Choice("general", 0.94, 1.5)


def test_an_agent_goes_to_a_worker_as_plain_arrays():
    agent = adapted(Choice(mean=0.85), SMALL, SUM)
    packed = pickle.dumps(agent)
    assert b"numba" not in packed
    assert np.array_equal(scores_bps(pickle.loads(packed), SMALL), scores_bps(agent, SMALL))


def test_the_training_command_writes_weights(tmp_path, capsys):
    from ehrelay.agents.pretrained import training

    arguments = ["--utility", "min", "--steps", "1", "--out"]
    assert training.main([*arguments, str(tmp_path / "missing" / "min.npz")]) == 2
    assert "folder that exists" in capsys.readouterr().err
    assert training.main([*arguments, str(tmp_path / "min.npz")]) == 0
    trained, shipped = load_weights(tmp_path / "min.npz"), load_weights(general_file(MIN))
    assert [each.shape for each in trained.matrices] == [each.shape for each in shipped.matrices]


@pytest.mark.parametrize(("utility", "expected_bps"), {"sum": 59330393, "min": 1559662}.items())
def test_weights_of_feature_version_2_act_as_they_did(utility, expected_bps):
    """Weights mean something only with the features that trained them. Retraining the shipped ones moves this."""
    scenario = Scenario.load("swipt-uncertain").replace(relays=3, harvest_share=0.2)
    played_bps = scores_bps(adapted(Choice(), scenario, Utility.of(utility)), scenario, utility)
    assert played_bps.mean() == pytest.approx(expected_bps, rel=2e-3)
