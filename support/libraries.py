"""Libraries that may not be installed. Only what uses one needs it, and says so."""

import importlib
from importlib import metadata

from .errors import InputError

NOT_INSTALLED = "not installed"


def installed_version(library: str) -> str:
    """The version of a library, by the name that pip knows, or `NOT_INSTALLED`."""
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return NOT_INSTALLED


def require(purpose: str, *libraries: str) -> None:
    """Import the libraries, or refuse the `purpose` with the command that installs those that are missing."""
    missing = []
    for library in libraries:
        try:
            importlib.import_module(library.replace("-", "_"))
        except ModuleNotFoundError:
            missing.append(library)
    if missing:
        raise InputError(f"{purpose} needs what is not installed: pip install {' '.join(missing)}")
