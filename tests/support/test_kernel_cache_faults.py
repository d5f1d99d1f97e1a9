"""A damaged, full or vanishing kernel cache costs time, and never a run."""

import errno
import shutil
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import pytest

from ehrelay.support import kernel_cache
from ehrelay.support.jit import kernel


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_cache_root", lambda: tmp_path)
    monkeypatch.setattr(kernel_cache, "_warned", threading.Event())
    return tmp_path


def new_kernel():
    """As a new process would have it: a kernel and the one that it calls, with nothing compiled."""
    names = {"__name__": __name__}
    names["inner"] = kernel(eval("lambda x: x + 1234.5", names))
    return kernel(eval("lambda x: 2 * inner(x)", names))


def other_constant(content):
    """Damage that loads without an error, and would give wrong numbers."""
    return content.replace(bytes.fromhex("00000000004a9340"), bytes.fromhex("00000000004a9440"))


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "text": lambda content: b"not a kernel",
}
CASES = {f"{name} {suffix}": (suffix, damage) for name, damage in DAMAGE.items() for suffix in (".nbc", ".nbi")}
CASES |= {"other constant": (".nbc", other_constant), "all empty": ("", DAMAGE["empty"])}


@pytest.mark.parametrize(("suffix", "damage"), CASES.values(), ids=CASES)
def test_damaged_files_are_compiled_again_and_replaced(cache, recwarn, suffix, damage):
    assert new_kernel()(1.0) == 2471
    for path in filter(Path.is_file, cache.rglob(f"*{suffix}")):
        path.write_bytes(damage(path.read_bytes()))
    mending, later = new_kernel(), new_kernel()
    assert mending(1.0) == later(1.0) == 2471
    assert later.stats.cache_hits and not later.stats.cache_misses
    assert not recwarn.list


@pytest.mark.parametrize("failing", ["os.mkdir", "os.replace", "tempfile.TemporaryFile"])
def test_a_folder_that_takes_no_more_gives_one_warning(cache, monkeypatch, failing):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        patch.setattr(failing, refuse)
        assert new_kernel()(1.0) == new_kernel()(1) == 2471
    assert len(caught) == 1
    assert all(part in str(caught[0].message) for part in (str(cache), "No space left", "NUMBA_CACHE_DIR"))
    assert new_kernel()(1.0) == 2471


def test_the_cache_may_be_deleted_during_a_run(cache):
    compiled = new_kernel()
    assert compiled(1.0) == 2471
    shutil.rmtree(cache)
    assert compiled(1) == 2471


UNDER_A_SIZE_LIMIT = """
import resource, signal, sys, tempfile
from ehrelay.support.jit import kernel

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
tempfile.tempdir = None  # as if no import had looked for it yet
inner = kernel(lambda x: x + 1)
print(kernel(lambda x: 2 * inner(x))(1))
"""


@pytest.mark.parametrize("size", ["0", "100"])
def test_a_real_limit_on_file_sizes(cache, monkeypatch, size):
    """At 0 bytes, as on a full disk, Python finds no temporary folder either."""
    pytest.importorskip("resource")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache))
    done = subprocess.run([sys.executable, "-B", "-c", UNDER_A_SIZE_LIMIT, size], capture_output=True, text=True)
    assert (done.stdout, done.stderr.count("Warning")) == ("4\n", 1)
