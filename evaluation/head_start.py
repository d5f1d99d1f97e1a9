"""On a first run, spare cores compile the solvers' and rules' kernels while the run compiles what it needs first.

The kernels meet in the disk cache, where a process waits for one that another is compiling. Run as a module, with a
utility and some policies' names, this file is such a helper.
"""

import contextlib
import gc
import os
import subprocess
import sys
import threading

import numpy as np

from .. import baselines
from ..baselines.relay_task import RelayTask
from ..envs import Instance, Scenario
from ..envs.system.capabilities import Setup, unmet
from ..envs.tasks.task import Task
from ..support.compiling import announce, when_compiling
from ..support.workers.processes import available_cores
from .one_policy import run_policy
from .players.specs import Spec
from .running.work import EvaluationWork, warm_up

_MAX_HELPERS = 3  # the solvers share most of their kernels, so more would only wait
_begun: set[str] = set()  # the policies for which this process has started a helper


class HeadStart(contextlib.ExitStack):
    """A context in which the first kernel that is not in the cache starts the helpers. They end with it."""

    def __init__(self, specs: list[Spec], task: Task, announced: bool) -> None:
        super().__init__()
        # The helpers compile the relay family's tuned kernels, which other systems do not use.
        scenario = task.scenario
        is_tuned = isinstance(task, RelayTask) and not unmet(
            "tuned", Setup(scenario.constants, scenario.relays, task.scoring)
        )
        named = {spec.source for spec in specs if is_tuned and not spec.own}
        # Solvers take longest. The run itself begins with the first rule, so the helpers begin with the last.
        self._names = [name for name in (*baselines.SOLVERS, *reversed(baselines.RULES)) if name in named]
        self._utility, self._announced = task.score.name, announced
        self.begun = False
        self.enter_context(when_compiling(self._begin))

    def prepared(self, work: EvaluationWork, for_processes: bool) -> EvaluationWork:
        """Tell the work who announces a compilation. Before processes start, compile what they would all need."""
        work.announces = self._announced and not self.begun
        if self.begun and for_processes:  # one process does it in less time than several that share parts
            task, _, players = work.task_players[0][0]
            for policy in sorted(work.cold):
                if isinstance(players[policy], baselines.Policy):
                    warm_up(task, players[policy])
        return work

    def _begin(self) -> None:
        self.begun = True
        if self._announced:
            announce()
        names = [name for name in self._names if name not in _begun]
        _begun.update(names)
        count = min(available_cores() - 1, len(names), _MAX_HELPERS)
        for helper in range(count):
            with contextlib.suppress(OSError):  # without it the run compiles everything itself
                self._start(names[helper::count])

    def _start(self, names: list[str]) -> None:
        command = [sys.executable, "-P", "-m", __name__, self._utility, *names]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        silent = subprocess.DEVNULL
        helper = subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=silent, stderr=silent)
        self.enter_context(helper)
        self.callback(helper.kill)


def _exit_with_parent() -> None:
    """The parent holds the other end of standard input, which closes however the parent ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _rehearse(utility: str, names: list[str]) -> None:
    gc.disable()  # the process is short-lived, and all that it allocates is the compiler's
    scenario = Scenario(relays=2, slots=2)
    if any(name.endswith("-gp") for name in names):
        # The longest part comes first, on an episode that is not drawn: the run is compiling the draws right now.
        ones, gain = np.ones((2, 2)), scenario.midway_gain
        gains, relay_gains = np.full((2, 2, 2), gain), np.zeros((2, 2, 2))
        instance = Instance(scenario.constants, ones[0], gains, relay_gains, ones, gains[0])
        baselines.solve_selection(instance, ones, utility)
    for name in names:
        run_policy(name, scenario.sample(), scenario, utility)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    _rehearse(sys.argv[1], sys.argv[2:])
