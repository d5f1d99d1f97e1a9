"""Tune PPO's settings with Optuna on validation episodes, and test only the winner. It needs `optuna`."""

import optuna

from ehrelay.agents import train
from ehrelay.evaluation import evaluate

TRIALS, STEPS = 2, 3_000  # a taste; use dozens of trials, and a few hundred thousand steps


def validation_score(trial: optuna.Trial) -> float:
    """Train with the trial's settings. Every trial is scored on the same validation episodes."""
    config = {
        "learning_rate": trial.suggest_float("learning_rate", 3e-4, 1e-2, log=True),
        "gae_lambda": trial.suggest_float("gae_lambda", 0.5, 1.0),
        "width": trial.suggest_categorical("width", [16, 32, 64]),
    }
    run = train("swipt", "ppo", out=f"runs/trial-{trial.number}", steps=STEPS, config=config, progress=False)
    return run.progress["validation_utility_bps"]


study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0))
study.optimize(validation_score, n_trials=TRIALS)

print(study.best_params)  # for the section [ppo] of a --config file, to train several --seeds with
print(evaluate({"tuned": f"runs/trial-{study.best_trial.number}", "untrained": "untrained"}, "swipt", episodes=20))
