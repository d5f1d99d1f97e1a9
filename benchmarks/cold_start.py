"""The first run after an install, with nothing compiled, against its repeat. Run it on an idle machine.

With the folder that holds another copy of `ehrelay/` as its argument, it measures that copy too.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COMMAND = "import sys; from ehrelay.evaluation.cli import main; sys.exit(main())"
OPTIONS = ["--policies", "greedy", "pretrained", "bpso-gp", "--episodes", "2", "--no-cache", "--overwrite", "--quiet"]
REPEATS = 3


def cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(folder: str, environment: dict[str, str]) -> tuple[float, float]:
    """The whole command's wall and CPU seconds, with start-up, workers and report."""
    start_s, start_cpu_s = time.perf_counter(), cpu_s()
    command = [sys.executable, "-c", COMMAND, *OPTIONS]
    subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start_s, cpu_s() - start_cpu_s


def measure(name: str, changes: dict[str, str]) -> None:
    # Python's bytecode and matplotlib's list of fonts are made first, so that only the kernels are missing.
    imports = "import ehrelay.evaluation.pipeline, ehrelay.evaluation.report.files, matplotlib.font_manager"
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | changes | {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
        subprocess.run([sys.executable, "-c", imports], cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        first_s, first_cpu_s = run(folder, environment)
        repeat_s, repeat_cpu_s = sorted(run(folder, environment) for _ in range(REPEATS))[REPEATS // 2]
    print(
        f"{name}: first run {first_s:.1f} s ({first_cpu_s:.1f} s of CPU), "
        f"repeat {repeat_s:.1f} s ({repeat_cpu_s:.1f} s of CPU), {first_s / repeat_s:.1f}x"
    )


def main() -> None:
    measure("this copy", {})
    for other in sys.argv[1:]:
        measure(other, {"PYTHONPATH": os.path.abspath(other)})


if __name__ == "__main__":
    main()
