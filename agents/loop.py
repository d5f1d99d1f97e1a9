"""The one training loop. It goes in rounds: learn, validate, keep the best agent, write a checkpoint."""

from pathlib import Path

import numpy as np
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from ..envs.tasks.policy import Policy
from ..support.errors import InputError
from ..support.process_state import process_state_kept
from .curve import CurveWriter
from .learner import Learner, Saved
from .run_folder import CHECKPOINT_FILE, WEIGHTS_FILE, load_arrays, save_arrays, score_name

_BEST = "best_bps"  # in a checkpoint, the kept agent's score, whatever its unit


class Loop:
    """Making one loads the folder's checkpoint into the learner, and writes nothing."""

    def __init__(self, learner: Learner, folder: Path) -> None:
        self._learner, self._folder = learner, folder
        self._score, self._score_name = learner.task.score, score_name(learner.task.score)
        self._best = self._score.worst
        self._unsaved_best: Saved | None = None
        if (folder / CHECKPOINT_FILE).exists():
            self._resume(folder / CHECKPOINT_FILE, "delete it to train from the start")
        elif learner.run.progress.get("extended"):
            self._resume(folder / WEIGHTS_FILE, "train into a new folder")

    def _resume(self, path: Path, advice: str) -> None:
        progress = self._learner.run.progress
        try:
            saved = load_arrays(path)
            if path.name == WEIGHTS_FILE:
                saved |= {"steps": np.array(progress["steps"]), _BEST: progress[f"validation_{self._score_name}"]}
            self._learner.load(saved)
            self._best = float(saved[_BEST])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"cannot go on from {path} ({error}): {advice}") from None

    def _snapshot(self, path: Path) -> Policy:
        save_arrays(path.with_suffix(".npz"), weights := self._learner.weights())
        return self._learner.policy(weights)

    def _validate(self) -> float:
        """The agent's score. Playing it leaves the global generators alone, and so changes nothing that is learned."""
        with process_state_kept():
            weights, score = self._learner.validated()
        if self._score.beats(score, self._best):
            self._best, self._unsaved_best = score, weights
        return score

    def _save(self) -> None:
        """The checkpoint is written last: after a kill before it, the round is done again."""
        learner, run = self._learner, self._learner.run
        if self._unsaved_best is not None:
            save_arrays(self._folder / WEIGHTS_FILE, self._unsaved_best)
            self._unsaved_best = None
        finished = learner.steps >= learner.total_steps
        run.progress = {"steps": learner.steps, f"validation_{self._score_name}": self._best, "finished": finished}
        run.save(self._folder)
        save_arrays(self._folder / CHECKPOINT_FILE, {**learner.save(), _BEST: self._best})

    def train(self, progress: bool) -> None:
        """Run the remaining rounds. With `progress`, a terminal shows a bar."""
        learner, total, hidden = self._learner, self._learner.total_steps, None if progress else True
        episodes = learner.run.config["validation_episodes"]
        curve = CurveWriter(self._folder, range(learner.steps, total), self._snapshot, learner.task, episodes)
        curve.reach(learner.steps)
        if learner.steps == 0 and learner.keeps_untrained:  # in the priced mode it is a fair agent already
            self._validate()
        bar = tqdm(total=total, initial=learner.steps, unit="step", unit_scale=True, disable=hidden)
        with bar, SummaryWriter(str(self._folder / "tensorboard")) as log:
            while learner.steps < total:
                end = learner.begin_round()
                while learner.steps < end:
                    steps = max(min(end, curve.next_steps) - learner.steps, 1)
                    for name, value in learner.learn(steps).items():
                        log.add_scalar(name, value, learner.steps)
                    bar.update(min(learner.steps, total) - bar.n)
                    curve.reach(learner.steps)
                log.add_scalar(f"validation/{self._score_name}", self._validate(), learner.steps)
                self._save()
                bar.set_postfix({f"best_{self._score_name}": f"{self._best:.4g}"})
