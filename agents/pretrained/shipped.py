"""The weights that come with ehrelay."""

from pathlib import Path

from ...envs.system.utility import Utility
from ...support.fingerprint import digest, file_digest
from ..run_folder import SHIPPED, WEIGHTS_FILE, Run, load_arrays
from ..value.weights import Weights


def trained_for(utility: Utility) -> str:
    """The utility of the shipped networks that can play this one: its slots make up a score in the same way."""
    return "min" if utility.least_counts else "sum"


def general_file(utility: Utility) -> Path:
    """The weights of the agent for any scenario."""
    return SHIPPED / "general" / f"{trained_for(utility)}.npz"


def specialist_files(utility: Utility) -> dict[str, Path]:
    """By a named scenario's name, the weights of the agent for it alone: that of this utility, or `trained_for`."""
    files: dict[str, Path] = {}
    for ending in (f"-{trained_for(utility)}", f"-{utility.name}"):
        folders = (folder for folder in sorted(SHIPPED.iterdir()) if folder.name.endswith(ending))
        files |= {folder.name.removesuffix(ending): folder / WEIGHTS_FILE for folder in folders}
    return files


def weather_run(utility: Utility) -> Run:
    """The run of the specialist for measured weather. The general agent was trained on the same weeks of its trace."""
    return Run.load(specialist_files(utility)["solar"].parent)


def load_weights(file: Path) -> Weights:
    """The network in one of those files."""
    return Weights.from_arrays(load_arrays(file))


def shipped_digest(utility: Utility) -> str:
    """A hash of all the weights that `pretrained` may play under a utility."""
    return digest(*map(file_digest, (general_file(utility), *specialist_files(utility).values())))
