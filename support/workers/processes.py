"""Jobs on this machine's cores.

Each worker has a pipe of its own and one job at a time. Unlike with the standard pools or loky's, a worker that crashes
thus fails just its own job, and none outlives a killed parent.
"""

import multiprocessing
import os
import warnings
from collections.abc import Iterator
from multiprocessing.connection import wait

import cloudpickle  # type: ignore[import-untyped]

from ..errors import InputError
from ..own_code import describe_error
from .work import Answers, Lost, SharedWork, one_thread
from .worker import serve

_PIPES_PER_WAIT = 60  # Windows waits for at most 63 handles at once
_TURN_S = 0.001  # for which each group of pipes is watched, where there are several


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def pack(work: object) -> bytes:
    """To be sent to workers, with any lambda and any code of the user's script."""
    try:
        return cloudpickle.dumps(work)
    except Exception as error:
        raise InputError(
            f"a policy, link or utility cannot be sent to workers ({describe_error(error)}): use jobs = 1"
        ) from error


def run_here(work: SharedWork, jobs: Iterator[object]) -> Answers:
    """Do the jobs in this process."""
    with one_thread():
        for job in jobs:
            yield job, work.run(job)


class _Worker:
    """It reports twice before its first job: when it has started, and when it holds the work."""

    def __init__(self, job: object, is_first: bool) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(theirs, is_first), daemon=True)
        self.process.start()
        theirs.close()
        self.job = job
        self.reports = 0

    def advance(self, packed: bytes) -> object:
        """Take the worker's next message, and return the job's answer if it holds one. Its warnings are given here."""
        try:
            message = self.pipe.recv()
            self.reports += 1
            if self.reports == 1:
                self.pipe.send_bytes(packed)
            elif self.reports == 2:
                self.pipe.send_bytes(pack(self.job))
        except (EOFError, ConnectionError):
            self.process.join(5)
            self.stop()
            if self.reports < 2:
                raise InputError(
                    'a worker did not start: call evaluate() under `if __name__ == "__main__":`, or use jobs = 1'
                ) from None
            return Lost(f"the worker process died with exit code {self.process.exitcode}")
        answer, warned = message or (None, [])
        for text in warned:
            warnings.warn(text, stacklevel=1)
        return answer

    def take(self, job: object) -> bool:
        """False if the worker is dead."""
        try:
            self.pipe.send_bytes(pack(job))
        except OSError:
            return False
        self.job = job
        return True

    def stop(self) -> None:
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
