"""Workers are killed when their work is done, and must leave nothing behind."""

import subprocess
import sys

SCRIPT = """
from tqdm import tqdm
from ehrelay.support.workers.processes import pack, run_in_processes

class Work:
    announces = False

    def run(self, job):
        return sum(tqdm(range(job), disable=True))

print(list(run_in_processes(pack(Work()), iter([4]), 1)))
"""


def test_a_workers_progress_bar_leaks_no_semaphore():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr) == ("[(4, 6)]", "")
