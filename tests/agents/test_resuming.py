"""Going on with a run: after an interruption, with more steps, and only if it is the same run."""

import contextlib
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from quick_training import QUICK, SMALL, probe, quick, script_scores

from ehrelay.agents import learner as learner_module
from ehrelay.agents import load_agent
from ehrelay.agents.cli import main
from ehrelay.agents.curve import read_curve
from ehrelay.agents.run_folder import load_arrays, save_arrays
from ehrelay.envs import InputError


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
    curves = [[(point.steps, point.score) for point in read_curve(tmp_path / name)] for name in ("whole", "cut")]
    assert curves[0] == curves[1]


def test_the_best_round_is_kept_across_a_resume_and_a_finished_run_is_left_alone(tmp_path, monkeypatch):
    seen = script_scores(monkeypatch, 0.0, 1.0, 5.0, KeyboardInterrupt(), 3.0)
    with pytest.raises(KeyboardInterrupt):
        quick(tmp_path)
    run = quick(tmp_path)
    assert run.progress == {"steps": 144, "validation_utility_bps": 5.0, "finished": True}
    assert probe(load_agent(tmp_path, SMALL)) == seen[2] != seen[4]
    assert quick(tmp_path) == run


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

    monkeypatch.setattr(learner_module, "validation_score", validate)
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
