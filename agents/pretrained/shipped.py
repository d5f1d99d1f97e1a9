"""The weights that come with ehrelay."""

from pathlib import Path

from ...support.fingerprint import digest, file_digest
from ..run_folder import SHIPPED, WEIGHTS_FILE, Run, load_arrays
from ..value.weights import Weights


def general_file(utility: str) -> Path:
    """The weights of the agent for any scenario."""
    return SHIPPED / "general" / f"{utility}.npz"


def specialist_files(utility: str) -> dict[str, Path]:
    """By a named scenario's name, the weights of the agent that was trained on it alone."""
    files = sorted(SHIPPED.glob(f"*-{utility}/{WEIGHTS_FILE}"))
    return {file.parent.name.removesuffix(f"-{utility}"): file for file in files}


def weather_run(utility: str) -> Run:
    """The run of the specialist for measured weather. The general agent was trained on the same weeks of its trace."""
    return Run.load(specialist_files(utility)["solar"].parent)


def load_weights(file: Path) -> Weights:
    """The network in one of those files."""
    return Weights.from_arrays(load_arrays(file))


def shipped_digest(utility: str) -> str:
    """A hash of all the weights that `pretrained` may play under a utility."""
    return digest(*map(file_digest, (general_file(utility), *specialist_files(utility).values())))
