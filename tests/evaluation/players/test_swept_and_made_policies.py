"""Swept options, factories in any action mode, and models that each relay plays by itself."""

import numpy as np
import pytest

from ehrelay.baselines import Policy
from ehrelay.envs import InputError, Scenario, parallel_env
from ehrelay.envs.tasks.sweeps import parse_sweep
from ehrelay.evaluation import evaluate, plot_rate, with_options

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)


def rates(policies, scenario=SMALL, **options):
    return evaluate(policies, scenario, episodes=2, **options).summary["rate_mbps"].tolist()


def test_a_swept_option_makes_a_curve(tmp_path):
    sweep = parse_sweep(["All-On.Split=0.2:0.8:0.6", "distance_m=3,8"])
    policies = ["all-on,power=0.1,label=All-On", "random"]
    results = evaluate(policies, SMALL, episodes=2, sweep=sweep, out=tmp_path, report=False)
    alone = [
        rates([f"all-on,power=0.1,split={split}", "random"], SMALL.replace(distance_m=distance_m))
        for split in (0.2, 0.8)
        for distance_m in (3, 8)
    ]
    assert results.summary["rate_mbps"].tolist() == np.ravel(alone).tolist()
    assert plot_rate(results).axes[0].get_xlabel() == "split of All-On"
    assert parse_sweep(["a.x=1,2,mine:b.y-z=3,4"]) == {("a.x", "mine:b.y_z"): [(1, 3), (2, 4)]}


def test_options_are_swept_on_given_instances_too():
    sweep, instances = {"all-on.power": np.array([0.1, 1.0])}, [SMALL.sample(0, "test", i) for i in range(2)]
    assert rates("all-on", sweep=sweep, instances=instances) == rates(["all-on,power=0.1", "all-on,power=1"])


@pytest.mark.parametrize(
    ("key", "words"),
    [("allon.split", "did you mean 'all-on'"), ("all-on.splat", "did you mean 'split'"), ("x.power", "its value")],
)
def test_a_bad_swept_option_is_named(key, words):
    with pytest.raises(InputError, match=words):
        evaluate(["all-on", "all-on,power=1,label=x"], SMALL, sweep={key: [0.5, 1]})


class Zeros(Policy):
    def act(self, observation, view):
        return np.zeros(view.stored_j.size)


def test_a_factory_plays_in_any_action_mode():
    def plain(scenario, price):
        return lambda observation: np.full(scenario.relays, price)

    def told(scenario, action_mode):
        return plain(scenario, 0.0) if action_mode == "priced" else None

    made = [with_options(plain, price=0.0), told, Zeros]
    assert rates([with_options(each, action_mode="priced") for each in made]) == pytest.approx(rates("untrained") * 3)
    ahead = evaluate([with_options(Zeros, action_mode="priced", lookahead=1)], SMALL, episodes=1)
    assert ahead.summary["saw_future"][0] == "1 ahead"


class Local:
    """A model for one relay, whose action depends on all that it has seen in the episode."""

    def __init__(self, team):
        self.observation_space, self.action_space = team.observation_space("relay_0"), team.action_space("relay_0")

    def predict(self, observation, state=None, deterministic=True, action_masks=None):
        state = (state or 0.0) + float(observation @ np.arange(observation.size))
        if action_masks is not None:
            return np.flatnonzero(action_masks)[int(abs(state) * 10) % action_masks.sum()], state
        space = self.action_space
        return space.low + (space.high - space.low) * (0.7 + 0.2 * np.sin(state + np.arange(space.low.size))), state


@pytest.mark.parametrize(
    ("mode", "utility", "changes"),
    [
        ("scaled", "sum", {"capacity_j": [1e-3, 2e-3]}),
        ("physical", "sum", {}),
        ("priced", "min", {}),
        ("priced", "throughput", {"target_rate_bps": 1e5}),
        ("discrete", "sum", {"relays": 9}),
    ],
)
def test_a_model_for_one_relay_scores_what_it_does_in_the_pettingzoo_env(mode, utility, changes):
    scenario = SMALL.replace(**changes)
    team = parallel_env(scenario, utility, action_mode=mode)
    model, scores_bps = Local(team), [0.0, 0.0]
    for episode in range(2):
        observations, infos = team.reset(options={"instance": scenario.sample(0, "test", episode)})
        actions, states = {}, {}
        while team.agents:
            for relay in team.agents:
                masks = infos[relay].get("action_mask")
                actions[relay], states[relay] = model.predict(observations[relay], states.get(relay), True, masks)
            observations, rewards, _, _, infos = team.step(actions)
            scores_bps[episode] += rewards["relay_0"] / team.central.core.reward_scale
    policies = {"local": with_options(model, action_mode=mode), "random": "random"}
    results = evaluate(policies, scenario, utility, episodes=2)
    assert max(scores_bps) > 0
    assert results.episodes["utility_bps"][:2].tolist() == pytest.approx(scores_bps, rel=1e-6)
    assert [row[0] for row in results.tables()[0].rows] == ["local (decentralised)", "random"]
