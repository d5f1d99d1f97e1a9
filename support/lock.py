"""One live run per folder."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from .errors import InputError

LOCK_FILE = ".lock"


def has_locks(folder: Path) -> bool:
    """Whether the operating system locks files in this folder. On some network file systems it does not."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextlib.contextmanager
def locked(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Make the folder, and hold it against other runs, in this process or another.

    The lock is the operating system's, so it ends with its process, however that ends. The empty file `.lock` may stay
    in the folder, and blocks nothing. Where the file system has no locks, that file is itself the lock, and a killed
    run may leave it behind.

    Raises:
        InputError: if another run holds the folder, or it cannot be written.
    """
    folder = Path(folder)
    path = folder / LOCK_FILE
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path) if has_locks(folder) else SoftFileLock(path)
        lock.acquire(timeout=0)
    except Timeout:
        advice = "wait for it, or use another"
        if not has_locks(folder):
            advice += f". If that run was killed, delete {path}"
        raise InputError(f"out = {str(folder)!r} is in use by another run: {advice}") from None
    except OSError as error:
        raise InputError(f"out = {str(folder)!r} cannot be used ({error.strerror}): name a writable folder") from None
    try:
        yield folder
    finally:
        lock.release()
