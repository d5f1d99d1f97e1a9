"""The user's learner and wrapper. A command or a call hands them over, and a run folder only names them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ...envs.tasks.policy import Wrapper
from ...support.errors import InputError, unknown
from ...support.fingerprint import OWN_CODE, own_name
from ...support.own_code import IMPORT_PATH, import_object
from ...support.reached_code import reached_digest
from ..run_folder import Run

_METHODS = ("learn", "act", "save", "load")


def _imported(given: object, what: str) -> Any:
    return import_object(given, what) if isinstance(given, str) and IMPORT_PATH.fullmatch(given) else given


def wrapper_of(given: object) -> Wrapper | None:
    """From the object, or from `module:name`."""
    if (wrapper := _imported(given, "wrapper")) is not None and not callable(wrapper):
        raise InputError(
            f"wrapper = {given!r:.80} is not allowed: use a class or a function of the env, or module:name"
        )
    return wrapper


def learner_of(given: object) -> type | None:
    """From the class, or from `module:name`."""
    if (learner := _imported(given, "learner")) is None:
        return None
    if not isinstance(learner, type):
        raise InputError(f"the learner {given!r:.80} is no class: give the class itself, or module:name of it")
    if missing := [name for name in _METHODS if not callable(getattr(learner, name, None))]:
        raise InputError(f"the learner {learner.__name__} lacks {', '.join(missing)}: it needs {', '.join(_METHODS)}")
    return learner


class OwnCode(NamedTuple):
    """What a run needs beside its task."""

    learner: type | None = None
    wrapper: Wrapper | None = None

    def digests(self) -> dict[str, str]:
        """For `Run.sources`."""
        return {key: reached_digest(code) for key, code in self._asdict().items() if code is not None}

    @classmethod
    def of_run(cls, run: Run, options: Mapping[str, object], name: str) -> "OwnCode":
        """From the options of a policy, which must give all that its run names."""
        for key in options.keys() - set(cls._fields):
            raise unknown(f"option of {name}", key, ["label", "pool", *cls._fields])
        for key, recorded in run.own_code.items():
            if options.get(key) is None:
                module, _, within = recorded.removeprefix(OWN_CODE).rpartition(".")
                written = "MODULE:NAME" if "<" in recorded or module == "__main__" else f"{module}:{within}"
                raise InputError(
                    f"{name} was trained with the {key} {recorded.removeprefix(OWN_CODE)}, which no folder may load: "
                    f"add the option {key}={written}"
                )
        if options.get("learner") is not None and "learner" not in run.own_code:
            raise InputError(f"{name} was trained by {run.algo}: leave out the option learner")
        return cls(learner_of(options.get("learner")), wrapper_of(options.get("wrapper")))

    def notes(self, run: Run, name: str) -> list[str]:
        """A sentence for each of the two that is not what the run was trained with."""
        return [
            f"{name} is played with the {key} {own_name(getattr(self, key)).removeprefix(OWN_CODE)}, but was trained "
            + (f"with other code as its {key}." if key in run.own_code else "without one.")
            for key, found in self.digests().items()
            if found != run.sources.get(key)
        ]
