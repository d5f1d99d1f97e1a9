"""A user's own learner in the training loop: its episodes, its settings, its mistakes, and its run folder."""

import importlib
import inspect
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import users_learners
from gymnasium.vector import AutoresetMode
from quick_training import SMALL
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from users_learners import Search, WithAge, doubled, in_parts

from ehrelay.agents import load_agent, train
from ehrelay.agents.cli import main
from ehrelay.agents.curve import read_curve
from ehrelay.agents.identity import agent_digest
from ehrelay.agents.loading import ModelNote, snapshots
from ehrelay.agents.own.envs import EnvMaker
from ehrelay.agents.run_folder import Run, load_arrays, save_arrays
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import InputError
from ehrelay.envs.tasks.playing import validation_score
from ehrelay.envs.tasks.simulators import EnvOptions
from ehrelay.evaluation import evaluate, with_options

TASK = RelayTask(SMALL)
QUICK = {"steps": 144, "round_steps": 48, "validation_episodes": 4}
SAMPLE = Path(__file__).parents[1] / "data" / "run-learner-format-3"
SMALL_FLAGS = "--scenario swipt --set relays=2 slots=3 --jobs 1 --quiet"


def quick(out, algo=Search, config=None, **options):
    return train(SMALL, algo, out=out, config=QUICK | (config or {}), progress=False, **options)


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """Writes mine.py: the users' module, edited and added to."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("quick.toml").write_text("[learner]\nsteps = 48\nvalidation_episodes = 2\nSPREAD = 0.2\n")

    def write(old="", new="", more=""):
        Path("mine.py").write_text(inspect.getsource(users_learners).replace(old, new) + more)
        sys.modules.pop("mine", None)
        importlib.invalidate_caches()

    yield write
    sys.modules.pop("mine", None)


@pytest.mark.parametrize("wrapper", [None, WithAge])
def test_the_best_agent_and_each_snapshot_score_as_recorded(tmp_path, wrapper):
    run = quick(tmp_path, wrapper=wrapper)
    options = {"learner": Search, "wrapper": wrapper}
    curve = read_curve(tmp_path)
    assert [point.steps for point in curve] == list(range(0, 145, 24))
    score = validation_score(load_agent(tmp_path, SMALL, **options), TASK, 4)
    assert score == run.progress["validation_utility_bps"] > 0
    assert score / 3e6 == pytest.approx(max(point.score for point in curve[::2]))
    played = [validation_score(make(TASK), TASK, 4) / 3e6 for make in snapshots(tmp_path, options).values()]
    assert played == pytest.approx([point.score for point in curve])
    assert EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("train/best")


def test_the_seed_decides_the_agent_and_its_digest(tmp_path):
    for name, seed in {"a": 0, "b": 1, "c": 0}.items():
        quick(tmp_path / name, seed=seed)
    a, b, c = (agent_digest(tmp_path / name) for name in "abc")
    assert a == c != b


@pytest.mark.parametrize("wrapper", [None, doubled])
def test_no_other_seed_sitting_or_env_meets_the_same_episodes(wrapper):
    def episodes(run_seed, steps, seed):
        envs = EnvMaker(TASK, EnvOptions(wrapper=wrapper), run_seed, steps)(4)
        return [*envs.reset(seed=seed)[0][:, 0], *envs.reset()[0][:, 0]]

    drawn = [episodes(run_seed, steps, seed) for run_seed in (0, 1) for steps in (0, 48) for seed in (None, 0, 1)]
    assert len(set(np.ravel(drawn))) == np.size(drawn)
    assert episodes(0, 0, None) == drawn[0]
    twins = episodes(0, 0, [5, 5, 6, 6])
    assert twins[::2] == twins[1::2] and len(set(twins)) == 4


@pytest.mark.parametrize("wrapper", [None, doubled])
@pytest.mark.parametrize(("mode", "counted"), [(AutoresetMode.NEXT_STEP, 12), ("SameStep", 16)])
def test_only_slots_that_are_played_count_as_steps(wrapper, mode, counted):
    maker = EnvMaker(TASK, EnvOptions(wrapper=wrapper), 0, 100)
    (envs := maker(2, autoreset_mode=mode)).reset()
    for _ in range(8):
        envs.step(envs.action_space.sample())
    assert maker.steps == 100 + counted


def test_an_interrupted_run_goes_on_from_its_checkpoint_with_new_episodes(tmp_path):
    begun, first = [], []

    class Interrupted(Search):
        def __init__(self, make_envs, seed):
            super().__init__(make_envs, seed)
            self.first = self.envs.reset(seed=seed)[0][0, 0]

        def learn(self, steps):
            begun.append(self.weights)
            first.append(self.first)
            if len(begun) == 4:
                raise KeyboardInterrupt
            super().learn(steps)

    with pytest.raises(KeyboardInterrupt):
        quick(tmp_path, Interrupted)
    assert quick(tmp_path, Interrupted).progress["steps"] == 144
    assert len(begun) == 8 and np.array_equal(begun[4], begun[2]) and begun[4].any()
    assert first[4] != first[0]
    assert [point.steps for point in read_curve(tmp_path)] == list(range(0, 145, 24))


def test_a_learner_that_rounds_its_steps_down_is_asked_for_more(tmp_path):
    class Whole(Search):
        def learn(self, steps):
            for _ in range(steps // 24):
                super().learn(24)

    assert quick(tmp_path, Whole, steps=100).progress["steps"] == 120


def test_a_memory_is_reset_for_each_batch_and_dict_observations_are_batched(tmp_path):
    seen = set()

    class Remembering(Search):
        def __init__(self, make_envs, seed, steps, **config):
            seen.add((steps, *config.items()))
            self.envs, self.weights = make_envs(2), np.zeros(1)

        def learn(self, steps):
            self.envs.reset()
            self.envs.step(np.ones((2, 6)))

        def reset(self, episodes):
            self.slots = np.zeros((episodes, 6))

        def act(self, observations):
            self.slots += 1
            seen.add((observations["shared"].shape, self.slots.max()))
            return self.slots

    quick(tmp_path, Remembering, {"any": 1}, wrapper=in_parts, steps=2)
    assert seen == {(2, ("any", 1)), *(((1, 5), slot) for slot in (1, 2, 3))}


def fails(*_):
    raise OSError("no luck")


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"load": None, "act": None}, "Bad lacks act, load"),
        ({"action_mode": "scale"}, "Bad.action_mode 'scale'"),
        ({"__init__": lambda self: None}, r"Bad.__init__ failed: TypeError"),
        ({"act": lambda self, seen: np.zeros(6)}, r"Bad.act gave float64 of shape \(6,\): give \(4, 6\)"),
        ({"act": lambda self, seen: None}, "Bad.act gave object"),
        ({"act": lambda self, seen: np.full((len(seen), 6), np.nan)}, "Bad.act gave NaN"),
        ({"learn": fails}, r"Bad.learn failed: OSError: no luck \(test_own_learners.py, line"),
        ({"learn": lambda self, steps: sys.exit()}, "Bad.learn failed: SystemExit"),
        ({"learn": lambda self, steps: None}, r"Bad.learn\(144\) took no step"),
        ({"save": lambda self, folder: None}, "Bad.load failed: FileNotFoundError"),
        ({"load": lambda self, folder: None}, "Bad.load does not restore what Bad.save wrote"),
    ],
)
def test_a_learners_mistake_is_named(tmp_path, members, words):
    with pytest.raises(InputError, match=words):
        quick(tmp_path, type("Bad", (Search,), members))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"config": {"spred": 1}}, "config key of Search 'spred'.*spread"),
        ({"config": {"spread": print}}, "cannot be recorded"),
        ({"action_mode": "priced"}, "action_mode for .*Search 'priced'"),
        ({"stock": True}, "stock settings are not allowed"),
        ({"algo": "users_learners:stacked"}, "is no class"),
        ({"wrapper": "WithAge"}, "wrapper = 'WithAge' is not allowed"),
    ],
)
def test_a_bad_request_leaves_no_folder(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        quick(tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_the_other_runs_of_an_experiment_go_on_and_a_failed_one_may_be_mended(mine, capsys):
    command = f"{SMALL_FLAGS} --algo mine:Search --config quick.toml --seeds 0 1 --out all".split()
    mine("        while steps > 0:", "        assert self.rng.bit_generator.seed_seq.entropy\n        while steps > 0:")
    assert main(command) == 1
    assert "seed-0 failed: Search.learn failed: AssertionError" in capsys.readouterr().err
    assert Run.load("all/seed-1").config["spread"] == 0.2
    mine()
    assert main([*command, "--seeds", "2"]) == 2  # beside seed 1, it would be another learner under the same name
    assert main([*command[:-5], "--out", "all/seed-0"]) == 0


def test_an_edit_is_noticed_but_not_one_to_the_rest_of_the_file(mine):
    helper = "\n\nSCALE = 1.0\n\n\ndef scale():\n    return SCALE\n"
    mine("self.spread * ", "scale() * ", helper)
    run = quick("run", "mine:Search", wrapper="mine:WithAge", steps=24)
    mine("self.spread * ", "scale() * ", f"{helper}\n\ndef measure(played, instance):  # new\n    return 0\n")
    assert quick("run", "mine:Search", wrapper="mine:WithAge", steps=24) == run
    assert not load_agent("run", SMALL, learner="mine:Search", wrapper="mine:WithAge").notes
    mine("self.spread * ", "scale() * ", helper.replace("1.0", "2.0"))
    with pytest.raises(InputError, match=r"whose learner = 'python:mine\.Search' differed"):
        quick("run", "mine:Search", wrapper="mine:WithAge", steps=48)
    with pytest.warns(ModelNote, match="trained with other code as its learner"):
        load_agent("run", SMALL, learner="mine:Search", wrapper="mine:WithAge")
    with pytest.raises(InputError, match=r"with wrapper = 'python:mine\.WithAge' \(here None\)"):
        quick("run", "mine:Search", steps=48)


def test_the_stored_sample_needs_its_code_named_and_earns_its_score(tmp_path):
    with pytest.raises(InputError, match=r"add the option learner=users_learners:Search$"):
        load_agent(SAMPLE, SMALL)
    with pytest.raises(InputError, match=r"add the option wrapper=users_learners:WithAge$"):
        load_agent(SAMPLE, SMALL, learner=Search)
    agent, run = load_agent(SAMPLE, SMALL, learner="users_learners:Search", wrapper=WithAge), Run.load(SAMPLE)
    assert validation_score(agent, TASK, 4) == pytest.approx(run.progress["validation_utility_bps"], rel=1e-6)
    run.save(tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 3
    save_arrays(tmp_path / "weights.npz", load_arrays(SAMPLE / "weights.npz") | {"files/../out": np.zeros(1, np.uint8)})
    with pytest.raises(InputError, match=r"name the file files/\.\./out"):
        load_agent(tmp_path, SMALL, learner=Search, wrapper=WithAge)


def test_parameters_of_an_own_link_and_utility_are_set_and_swept(mine):
    system = (
        "\n\nfrom own_systems import Amplify\n\n\nclass Link(Amplify):\n    kappa = 0.0\n\n"
        "    def snrs(self, *arguments):\n        return super().snrs(*arguments) * (1 - self.kappa)\n\n\n"
        "def worth(rate_bps, alpha=1.0):\n    return alpha * rate_bps.sum(-1)\n"
    )
    mine(more=system)
    command = f"{SMALL_FLAGS} --algo mine:Search --config quick.toml --utility mine:worth --set forwarding=mine:Link"

    def score(folder):
        return Run.load(folder).progress["validation_utility_bps"]

    assert main(f"{command} --sweep forwarding.kappa=0,0.5 --out all".split()) == 0
    assert main(f"{command} forwarding.kappa=0.5 utility.alpha=2 --out one".split()) == 0
    assert score("all/forwarding.kappa-0/seed-0") != score("all/forwarding.kappa-0.5/seed-0")
    assert score("one") == pytest.approx(2 * score("all/forwarding.kappa-0.5/seed-0"))
    assert main(f"{command} forwarding.kappa=0.4 utility.alpha=2 --out one".split()) == 2
    assert main(f"{command} --sweep forwarding.kappa=0.2 --out all".split()) == 0
    mine(more=system.replace("(1 - self", "(2 - self"))
    assert main(f"{command} --sweep forwarding.kappa=0.3 --out all".split()) == 2


@pytest.mark.parametrize("mixes", [False, True])
def test_the_table_tells_of_a_learner_that_mixes_the_episodes_of_a_batch(tmp_path, mixes):
    class Centred(Search):
        def act(self, observations):
            return np.full((len(observations), 6), 1 / len(observations) if mixes else 1.0)

    train(SMALL, Centred, out=tmp_path, steps=1, config={"validation_episodes": 2}, progress=False)
    notes = evaluate([with_options(tmp_path, learner=Centred)], SMALL, episodes=2, report=False).notes
    assert any("does not repeat its score" in note for note in notes) == mixes
