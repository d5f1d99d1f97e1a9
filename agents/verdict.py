"""How a trained agent compares with two rules on validation episodes."""

from typing import NamedTuple

from ..baselines.relay_task import RelayTask
from ..envs.tasks.playing import validation_score
from ..envs.tasks.policy import Policy
from ..envs.tasks.score import Score
from ..envs.tasks.task import Task
from ..support.units import COUNTS, PrintedUnit, rate_unit_for, unit_for

_RELAY_RULES = {
    "best-relay": ",\nand best-relay",
    "untrained": ".\nWith the priced mode and no learning, untrained scores",
}


class Verdict(NamedTuple):
    """Mean scores over the same validation episodes, for a slot if the score is a sum over the slots."""

    agent: float
    rules: dict[str, float]  # by the words that lead up to each
    score: Score
    unit: PrintedUnit
    title: str
    episodes: int

    def __str__(self) -> str:
        rules = "".join(f"{words} {self._compared(rule)}" for words, rule in self.rules.items())
        agent = self.unit.text(self.agent, ".4g")
        return f"On {self.episodes:,} validation episodes it scores {agent} as its {self.title}{rules}."

    def _compared(self, rule: float) -> str:
        """A rule's score in the same unit, and how the agent stands to it."""
        shown, gain = f"{rule / self.unit.size:.4g}", self.score.gain(self.agent, rule)
        if gain < 0:
            return f"{shown}: the agent is BEHIND that rule"
        return f"{shown} ({gain / rule:+.1%} for the agent)" if rule > 0 else shown


def judge(agent: Policy, task: Task, episodes: int) -> Verdict:
    """Play the agent beside `best-relay` and `untrained`, or beside another family's first two rules."""
    score, title = task.score, task.score.title

    def mean(policy: Policy) -> float:
        return validation_score(policy, task, episodes) / (task.scenario.slots if score.per_slot else 1)

    named = _RELAY_RULES if isinstance(task, RelayTask) else {name: f",\nand {name}" for name in list(task.rules)[:2]}
    rules = {words: mean(task.rules[name](task.scenario, task.utility)) for name, words in named.items()}
    scored, unit = mean(agent), PrintedUnit(score.unit, 1.0)
    if isinstance(task, RelayTask):
        utility, constants, largest = task.scoring, task.scenario.constants, max(scored, *rules.values())
        unit = rate_unit_for(largest, constants.bandwidth_hz) if utility.is_rate else unit_for(largest, COUNTS)
        if utility.level_bps(constants):
            title += f" (an outage of {max(1 - scored / utility.step_bps(constants), 0):.3g})"
    return Verdict(scored, rules, score, unit, title, episodes)
