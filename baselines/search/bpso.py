"""Binary particle swarm optimisation over selections: the paper's Algorithm 2."""

import numpy as np

from ..inner.scorer import Scorer
from .ending import Ending

INERTIA = (0.9, 0.2)  # Ω in the first and the last round
MAX_VELOCITY = 6.0  # leaves each bit a chance of 0.25% to flip
MAX_ACCELERATION = 2.0  # ψ is uniform up to this, as in the paper


def bpso(
    scorer: Scorer, rng: np.random.Generator, particles: int = 10, rounds: int = 100, stall_rounds: int = 15
) -> Ending:
    """Stops after `rounds`, or after `stall_rounds` in which the best score has not risen.

    Each bit of a particle is 1 with the probability 1/(1 + exp(−velocity)). After each round,

        velocity ← Ω·velocity + ψ1·(the particle's best − position) + ψ2·(the swarm's best − position)
    """
    shape = (particles, *scorer.shape)
    velocity = np.zeros(shape)
    own_best = np.zeros(shape)
    own_score = np.full(particles, -np.inf)
    stalled = 0
    for inertia in np.linspace(*INERTIA, rounds):
        position = rng.random(shape) < 1 / (1 + np.exp(-velocity))
        before = own_score.max()
        for i in range(particles):
            score = scorer.score(position[i])
            if score > own_score[i]:
                own_best[i], own_score[i] = position[i], score
            if scorer.clock.expired:
                break
        scorer.history.best_by_round.append(scorer.best.utility_bps)
        stalled = 0 if own_score.max() > before else stalled + 1
        if scorer.clock.expired or stalled >= stall_rounds:
            break
        psi1, psi2 = rng.uniform(0, MAX_ACCELERATION, (2, *shape))
        swarm_best = own_best[own_score.argmax()]
        acceleration = psi1 * (own_best - position) + psi2 * (swarm_best - position)
        velocity = np.clip(inertia * velocity + acceleration, -MAX_VELOCITY, MAX_VELOCITY)
    return Ending(finished=not scorer.clock.expired)
