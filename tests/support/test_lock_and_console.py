import errno
import io
import os
import subprocess
import sys
import warnings

import pytest

from ehrelay.support.command_line import Parser
from ehrelay.support.console import each_warning_once, printable
from ehrelay.support.errors import InputError
from ehrelay.support.lock import locked

HOLDER = """
import sys
from ehrelay.support.lock import locked
with locked(sys.argv[1]):
    print(flush=True)
    sys.stdin.read()
"""


def test_a_live_holder_blocks_and_a_killed_one_does_not(tmp_path):
    command = [sys.executable, "-c", HOLDER, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="in use by another run"), locked(tmp_path):
            pass
        holder.kill()
    with locked(tmp_path), pytest.raises(InputError, match="in use by another run"), locked(tmp_path):
        pass


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


def test_without_flock_a_run_goes_on_and_still_blocks_a_second(no_flock, tmp_path):
    for _ in range(2):
        with locked(tmp_path), pytest.raises(InputError, match="in use by another run"), locked(tmp_path):
            pass


def test_without_flock_the_marker_of_a_run_killed_on_another_host_is_named(no_flock, tmp_path):
    marker = tmp_path / ".lock"
    marker.write_text("4321\nanother-host\n")
    with pytest.raises(InputError, match="delete") as refusal, locked(tmp_path):
        pass
    assert str(marker) in str(refusal.value)
    marker.unlink()
    with locked(tmp_path) as folder:
        assert folder == tmp_path


def test_a_file_in_place_of_the_folder_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be used"), locked(tmp_path / "file"):
        pass


def test_a_windows_console_gets_spellings_that_it_has(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert printable("−1 µs ≥ β") == "-1 µs >= \\u03b2"
    Parser()
    print("−1", end="")
    assert console.buffer.getvalue() == b"-1"


def test_blocks_that_end_in_the_order_they_began_leave_warnings_as_they_were(monkeypatch):
    shown = []
    monkeypatch.setattr(warnings, "showwarning", show := lambda message, *_: shown.append(message))
    first, second = each_warning_once(), each_warning_once()  # as in two threads
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    for _ in range(2):
        warnings.showwarning("note")
    second.__exit__(None, None, None)
    assert shown == ["note"]
    assert warnings.showwarning is show


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        Parser().parse_args(["--version"])
    assert capsys.readouterr().out.startswith("ehrelay 0.")
