"""The life of a worker process. The heavy imports come last, when it can no longer outlive its parent."""

import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from multiprocessing.connection import Connection

from ..collector import lasting_imports


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _answer_jobs(pipe: Connection, is_first: bool) -> None:
    pipe.send(None)
    with lasting_imports():
        work = pickle.loads(pipe.recv_bytes())
        from tqdm import tqdm

        from ..compiling import announce, when_compiling
        from .work import one_thread

    tqdm.set_lock(threading.RLock())  # its own lock is a semaphore, which a killed worker would leave behind
    with one_thread(), when_compiling(announce if is_first and work.announces else lambda: None):
        pipe.send(None)
        while True:
            with warnings.catch_warnings(record=True) as caught:
                answer = work.run(pipe.recv())
            pipe.send((answer, [str(each.message) for each in caught]))


def serve(pipe: Connection, is_first: bool) -> None:
    """Report, take the work, report again, and then answer jobs, each with its warnings, until the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        _answer_jobs(pipe, is_first)
    except (EOFError, ConnectionError):
        return
