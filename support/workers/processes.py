"""Jobs on this machine's cores.

Each worker has a pipe of its own and one job at a time. Unlike with the standard pools or loky's, a worker that crashes
thus fails just its own job, and none outlives a killed parent.
"""

import contextlib
import multiprocessing
import os
import signal
from collections.abc import Iterator
from multiprocessing.connection import wait
from typing import cast

from ..errors import InputError
from .parcel import pack
from .work import Answers, Lost, SharedWork, one_thread
from .worker import serve

_PIPES_PER_WAIT = 60  # Windows waits for at most 63 handles at once
_TURN_S = 0.001  # for which each group of pipes is watched, where there are several


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_start_workers() -> bool:
    """False in a worker of `multiprocessing.Pool` or Dask, which may have no children, and in one of joblib."""
    start_method = multiprocessing.get_start_method(allow_none=True) or "spawn"
    return not multiprocessing.current_process().daemon and start_method in multiprocessing.get_all_start_methods()


def run_here(work: SharedWork, jobs: Iterator[object]) -> Answers:
    """Do the jobs in this process."""
    with one_thread():
        for job in jobs:
            yield job, work.run(job)


class _Worker:
    """It reports when it has started, and then gets the parcel and its first job."""

    def __init__(self, job: object, is_first: bool) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(theirs, is_first))  # no daemon, which may start no process
        self.process.start()
        theirs.close()
        self.job = job
        self.has_started = False

    def advance(self, packed: bytes) -> object:
        """Take the worker's next message, and return the job's answer if it holds one."""
        try:
            if (reply := self.pipe.recv()) is not None:
                return reply.receive()
            self.has_started = True
            self.pipe.send_bytes(packed)
            self.pipe.send_bytes(pack(self.job))
            return None
        except (EOFError, ConnectionError):
            self.process.join(5)
            self.stop()
        if not self.has_started and self.process.exitcode == 1:  # an exception, as it imported the user's script
            raise InputError(
                'a worker did not start: call ehrelay under `if __name__ == "__main__":` in a file, or use jobs = 1'
            )
        return Lost(f"the worker process died with exit code {self.process.exitcode}")

    def take(self, job: object) -> bool:
        """False if the worker is dead."""
        try:
            self.pipe.send_bytes(pack(job))
        except OSError:
            return False
        self.job = job
        return True

    def stop(self) -> None:
        if self.has_started and not self.pipe.closed and hasattr(os, "killpg"):
            with contextlib.suppress(ProcessLookupError, PermissionError):  # the group has ended already
                os.killpg(cast(int, self.process.pid), signal.SIGKILL)
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _with_message(workers: list[_Worker]) -> list[_Worker]:
    """Wait for workers that have sent a message or died. Of more than one group, none may have done so yet."""
    timeout_s = None if len(workers) <= _PIPES_PER_WAIT else _TURN_S
    ready = []
    for first in range(0, len(workers), _PIPES_PER_WAIT):
        ready += wait([worker.pipe for worker in workers[first : first + _PIPES_PER_WAIT]], timeout_s)
    return [worker for worker in workers if worker.pipe in ready]


def run_in_processes(packed: bytes, jobs: Iterator[object], count: int) -> Answers:
    """Do the jobs in up to `count` workers, which start only when there is a job for them."""
    busy: list[_Worker] = []

    def hand_out(worker: _Worker | None) -> None:
        job = next(jobs, None)
        if worker is not None and (job is None or not worker.take(job)):
            busy.remove(worker)
            worker.stop()
            worker = None
        if worker is None and job is not None:
            busy.append(_Worker(job, is_first=not busy))

    try:
        for _ in range(count):
            hand_out(None)
        while busy:
            for worker in _with_message(busy):
                if (answer := worker.advance(packed)) is not None:
                    yield worker.job, answer
                    hand_out(worker)
    finally:
        for worker in busy:
            worker.stop()
