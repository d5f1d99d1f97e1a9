"""The life of a worker process. The heavy imports come last, when it can no longer outlive its parent."""

import multiprocessing
import os
import pickle
import signal
import threading
from multiprocessing.connection import Connection

from ..collector import lasting_imports


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


def _answer_jobs(pipe: Connection, is_first: bool) -> None:
    pipe.send(None)
    packed_parcel, packed_job = pipe.recv_bytes(), pipe.recv_bytes()
    with lasting_imports():
        from tqdm import tqdm

        from ..compiling import announce, when_compiling
        from .work import one_thread

        parcel = pickle.loads(packed_parcel)
        parcel.open()
    tqdm.set_lock(threading.RLock())  # its own lock is a semaphore, which a killed worker would leave behind
    with one_thread(), when_compiling(announce if is_first and parcel.announces else lambda: None):
        while True:
            pipe.send(parcel.run(packed_job))
            packed_job = pipe.recv_bytes()


def serve(pipe: Connection, is_first: bool) -> None:
    """Report, take the `Parcel`, and then answer each job with a `Reply`, until the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    if hasattr(os, "setpgrp"):
        os.setpgrp()  # so that any process which a policy starts can be ended with this one
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        _answer_jobs(pipe, is_first)
    except (EOFError, ConnectionError):
        _exit_with_parent()
