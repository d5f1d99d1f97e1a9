"""Workers are killed when their work is done, and must leave nothing behind."""

import subprocess
import sys

SCRIPT = """
from tqdm import tqdm
from ehrelay.support.workers.executor import executor

class Work:
    announces, libraries = False, ()

    def run(self, job):
        return sum(tqdm(range(job), disable=True))

with executor(Work(), 2, None) as pool:
    print(list(pool.run(iter([4]))))
"""


def test_a_workers_progress_bar_leaks_no_semaphore():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr) == ("[(4, 6)]", "")
