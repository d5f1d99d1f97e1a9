"""A user's own measures, wrappers, and parameters of a link or a utility."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from own_systems import Amplify, Distorted, fair

from ehrelay.baselines import Policy
from ehrelay.envs import InputError, Scenario
from ehrelay.evaluation import evaluate, load_results, plot_measure, run_policy, with_options
from ehrelay.evaluation.cli import main

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
RULES = {"eager": "all-on,split=0.9,power=1", "thrifty": "all-on,split=0.1,power=0.01"}
FLAGS = ["--scenario", "swipt", "--episodes", "3", "--jobs", "1", "--quiet", "--set", "relays=2", "slots=3"]


def final_store_j(played, instance):
    return played.stored_j[-1].sum()


def stores_j(rule, scenario=SMALL, episodes=5):
    played = [run_policy(rule, scenario.sample(0, "test", each), scenario).result for each in range(episodes)]
    return np.array([each.stored_j[-1].sum() for each in played])


@pytest.mark.parametrize("batch", [False, True])
def test_a_measure_is_a_column_with_an_interval_and_paired_differences(batch):
    results = evaluate(RULES, SMALL, episodes=5, measures=[final_store_j], batch=batch)
    eager, thrifty = map(stores_j, RULES.values())
    np.testing.assert_allclose(results.episodes["final_store_j"], [*eager, *thrifty], rtol=1e-12)
    row, pair = results.summary.iloc[1], results.differences.iloc[0]
    assert row["final_store_j_low"] < row["final_store_j"] == pytest.approx(thrifty.mean())
    assert pair["final_store_j"] == pytest.approx((eager - thrifty).mean())
    assert pair["final_store_j_low"] < pair["final_store_j"] < pair["final_store_j_high"]
    assert "final_store_j" in str(results)
    assert plot_measure(results, "final_store_j").axes[0].lines[1].get_xdata() == pytest.approx([thrifty.mean()])


@pytest.mark.parametrize("utility", ["sum", "min", "throughput", fair])
def test_the_score_is_in_the_utilitys_own_unit(utility):
    scenario = SMALL.replace(target_rate_bps=1e6)
    sized = [scenario.replace(slots=2 + episode % 3).sample(episode=episode) for episode in range(6)]
    for results in (evaluate(RULES, scenario, utility, 6), evaluate(RULES, scenario, utility, instances=sized)):
        assert results.episodes["score"].equals(results.episodes["utility_bps"])
        means = results.episodes.groupby("policy")["score"].mean()
        assert results.summary["score"].tolist() == pytest.approx(means.tolist())
        assert results.differences["score"][0] == pytest.approx(means["eager"] - means["thrifty"])
        assert (results.summary["score_low"] <= results.summary["score"]).all()


def test_a_measure_is_added_to_a_stored_run_without_playing(tmp_path):
    command = [*FLAGS, "--sweep", "distance_m=3,5", "--policies", RULES["eager"], "--out", str(tmp_path)]
    assert main(command) == 0
    before, journal = load_results(tmp_path), (tmp_path / "journal.jsonl").read_bytes()
    expected = [stores_j(RULES["eager"], SMALL.replace(distance_m=each), 3).mean() for each in (3, 5)]
    assert load_results(tmp_path, [final_store_j]).summary["final_store_j"].tolist() == pytest.approx(expected)
    assert "final_store_j" not in load_results(tmp_path).summary
    assert main([*command, "--measure", f"{__name__}:final_store_j"]) == 0
    after = load_results(tmp_path)
    assert after.summary["final_store_j"].tolist() == pytest.approx(expected)
    assert after.episodes[before.episodes.columns].equals(before.episodes)
    assert (tmp_path / "journal.jsonl").read_bytes() == journal and (tmp_path / "measure-final_store_j.png").exists()


def test_a_stored_run_with_an_own_link_needs_that_link_for_a_measure(tmp_path):
    scenario = SMALL.replace(forwarding=Distorted(0.2))
    evaluate(RULES, scenario, fair, 5, out=tmp_path, report=False)
    for other in (None, SMALL.replace(forwarding=Distorted(0.3))):
        with pytest.raises(InputError, match="cannot be drawn again"):
            load_results(tmp_path, [final_store_j], other)
    measured = load_results(tmp_path, [final_store_j], scenario).summary["final_store_j"]
    assert measured[0] == pytest.approx(stores_j(RULES["eager"], scenario).mean())


def test_a_measure_that_writes_to_its_arguments_harms_no_other():
    def doubling(played, instance):
        instance.gains[:] *= 2
        return 0

    measures = {"doubling": doubling, "total": lambda played, _: played.rate_bps.sum()}
    episodes = evaluate(RULES, SMALL, episodes=2, measures=measures).episodes
    np.testing.assert_allclose(episodes["total"], episodes["score"], rtol=1e-9)


def test_a_measure_sees_the_denials_that_the_stored_schedule_lacks():
    episodes = evaluate(RULES, SMALL, episodes=5, measures={"n": lambda played, _: played.denied.sum()}).episodes
    assert episodes["n"].tolist() == episodes["denied"].tolist() and episodes["n"].any()


@pytest.mark.parametrize("name", ["results-v1", "results-v2"])
def test_a_measure_of_an_older_folder(name, request):
    results = load_results(request.config.rootpath / "tests/data" / name, {"rf": lambda played, _: played.rf_j.sum()})
    np.testing.assert_allclose(results.episodes["rf"], results.episodes["rf_j"], rtol=1e-9)


@pytest.mark.parametrize(
    ("measures", "cause"),
    [
        ([lambda played, instance: 1], "the measure's name '<lambda>' is not allowed"),
        ({"outage": final_store_j}, "a column outage already"),
        ([final_store_j, final_store_j], "a column final_store_j already"),
        ({"stores": lambda played, instance: played.stored_j}, r"an array of shape \(3, 2\) on episode 0 of eager"),
        ({"broken": lambda played: 1}, "the measure broken fails on episode 0 of eager"),
        ([3], "use a function"),
    ],
)
def test_a_bad_measure_is_refused(measures, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(RULES, SMALL, episodes=2, measures=measures)


def test_episodes_without_a_value_are_left_out_and_counted():
    first = SMALL.sample(0, "test", 0)
    results = evaluate(
        RULES, SMALL, episodes=3, measures={"m": lambda _, instance: np.nan if instance == first else -2}
    )
    assert results.summary["m"].tolist() == [-2, -2]
    assert "m is NaN in 1 of 3 episodes of eager, which its mean leaves out." in results.notes


class Mirrored(gym.Wrapper):
    """It changes observations, actions, rewards and infos, and passes nothing on to `reset`."""

    def reset(self, **_):
        observation, info = self.env.reset()
        return {"mirror": -observation}, info

    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(-action)
        info["rate_bps"] *= 1000
        return {"mirror": -observation}, 1e9, terminated, truncated, info


class Twice(gym.Wrapper):
    def step(self, action):
        first = self.env.step(action)
        return first if first[2] else self.env.step(action)


def scores(policy, **options):
    return evaluate([with_options(policy, **options)], SMALL, episodes=3).episodes["score"].tolist()


def test_the_score_under_a_wrapper_is_that_of_the_physics():
    plain = scores(lambda observation: np.abs(observation[:6]))
    assert min(plain) > 0 and scores(lambda seen: -np.abs(seen["mirror"][:6]), wrapper=Mirrored) == plain
    assert scores(lambda observation: np.full(6, 0.5), wrapper=Twice) == scores(lambda observation: np.full(6, 0.5))


class Peeking(gym.ObservationWrapper):
    def observation(self, observation):
        return self.unwrapped.instance.gains


class Rehearsing(gym.Wrapper):
    def reset(self, **options):
        self.env.reset(**options)
        self.env.step(self.action_space.sample())
        return self.env.reset(**options)


@pytest.mark.parametrize(
    ("wrapper", "cause"),
    [
        (Peeking, "may not read the env's instance"),
        (Rehearsing, "resets the env within an episode"),
        (lambda env: gym.wrappers.TimeLimit(env, 2), "ends the episode after 2 slots"),
        (gym.wrappers.FrameStackObservation, "cannot be called with the env alone"),
    ],
)
def test_a_wrapper_that_would_falsify_the_score_is_refused(wrapper, cause):
    with pytest.raises(InputError, match=cause):
        run_policy(with_options(lambda observation: np.ones(6), wrapper=wrapper), SMALL.sample(), SMALL)


def test_a_wrapper_that_remembers_earlier_episodes_gets_a_note():
    policy = with_options(lambda observation: np.ones(6), wrapper=gym.wrappers.NormalizeObservation, label="mine")
    assert any("earlier episodes" in note for note in evaluate([policy], SMALL, episodes=2).notes)


class Derived(Amplify):
    """It works out what it uses when it is made."""

    def __init__(self, kappa=0.1):
        self.kappa, self._inner = kappa, Distorted(kappa)

    def snrs(self, *slot):
        return self._inner.snrs(*slot)


class Passing(Derived):
    def __init__(self, **options):
        super().__init__(**options)


class Closed(Derived):
    def __init__(self):
        super().__init__(0.1)


@dataclasses.dataclass(frozen=True)
class Frozen(Distorted):
    kappa: float = 0.1


class OfTheClass(Amplify):
    KAPPA = 0.1

    def snrs(self, *slot):
        return Distorted(self.KAPPA).snrs(*slot)


@pytest.mark.parametrize("link", [Distorted, Derived, Passing, Frozen, OfTheClass])
def test_a_links_parameter_is_swept_and_set(link, tmp_path):
    rule, kappas = RULES["eager"], [0, 0.4]
    expected = evaluate([rule], SMALL, episodes=3, sweep={"forwarding": list(map(Distorted, kappas))}).summary["score"]
    scenario = SMALL.replace(forwarding=link())
    swept = evaluate([rule], scenario, episodes=3, sweep={"forwarding.kappa": kappas})
    assert swept.summary["score"].tolist() == expected.tolist() and swept.summary["forwarding.kappa"].tolist() == kappas
    settings = [f"forwarding={__name__}:{link.__name__}", "forwarding.kappa=0.4"]
    results = evaluate([rule], SMALL, episodes=3, settings=settings, out=tmp_path, report=False)
    assert results.summary["score"][0] == expected[1] and "kappa of forwarding 0.4" in results.grid.heading
    with pytest.raises(InputError, match="other parameters or code of forwarding"):
        evaluate([rule], SMALL, episodes=3, settings=[settings[0], "forwarding.kappa=0.3"], out=tmp_path)


def test_a_utilitys_parameter_is_swept():
    def weighted(rate_bps, weight=1.0):
        return weight * rate_bps.sum(-1)

    summary = evaluate([RULES["eager"]], SMALL, weighted, 2, sweep={"utility.weight": [1, 3]}).summary
    assert summary["score"][1] == pytest.approx(3 * summary["score"][0])


def test_a_parameter_that_is_set_holds_for_each_swept_link():
    settings, links = [f"forwarding={__name__}:Derived", "forwarding.kappa=0.4"], [Distorted(), Derived()]
    swept = evaluate([RULES["eager"]], SMALL, episodes=2, settings=settings, sweep={"forwarding": links}).summary
    expected = evaluate([RULES["eager"]], SMALL.replace(forwarding=Distorted(0.4)), episodes=2).summary["score"][0]
    assert swept["score"].tolist() == [expected] * 2


def test_a_parameter_with_no_effect_is_warned_of():
    with pytest.warns(UserWarning, match="only that attribute is set|forwarding.kappa has no effect") as caught:
        evaluate(["random"], SMALL.replace(forwarding=Closed()), episodes=1, settings=["forwarding.kappa=0.4"])
    assert len(caught) == 2


def test_a_parameter_that_changes_given_instances_is_in_the_title(tmp_path):
    scenario = SMALL.replace(forwarding=Distorted(0))
    scenario.sample().save(tmp_path / "one.json")
    results = evaluate([RULES["eager"]], scenario, instances=tmp_path, settings=["forwarding.kappa=0.4"])
    assert "kappa of forwarding 0.4" in results.grid.heading and not any(
        "only sets up" in each for each in results.notes
    )


class Private(Distorted):
    def __init__(self, kappa=0.1, loss=1.0):
        self.kappa, self._loss = kappa, np.array([loss])


class Forgetful(Distorted):
    def __init__(self, kappa=0.1, gain_db=0.0):
        self.kappa, self.gain = kappa, 10 ** (gain_db / 10)


@pytest.mark.parametrize(
    ("link", "setting", "cause"),
    [
        ("amplify", "forwarding.kappa=1", "forwarding has no parameters"),
        (Distorted(), "forwarding.kapa=1", "kappa"),
        (Distorted(), "forwarding.kappa=high", "use a number"),
        (Distorted(), "utility.alpha=1", "utility has no parameters"),
        (Private(loss=0.5), "forwarding.kappa=1", "a new object would lose its _loss"),
        (Forgetful(gain_db=3), "forwarding.kappa=1", "a new object would lose its gain"),
    ],
)
def test_a_parameter_that_cannot_be_set_is_refused(link, setting, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(["random"], SMALL.replace(forwarding=link), episodes=1, settings=[setting])


def test_a_policy_may_use_the_names_wrapper_and_learner_for_itself():
    class Wrapping(Policy):
        wrapper = np.ones

        def act(self, observation, view):
            return type(self).wrapper(6)

    def act(observation, wrapper, learner):
        return np.full(6, wrapper * learner)

    policies = [Wrapping(), with_options(act, wrapper=1, learner=1), with_options(act, wrapper=1, learner=-1)]
    first, second, third = evaluate(policies, SMALL, episodes=1).episodes["score"]
    assert first == second > third == 0
