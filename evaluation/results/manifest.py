"""`results.json`: what an evaluation was asked to do."""

import json
from pathlib import Path
from typing import Any

from ...support.errors import InputError
from ...support.files import check_format, read_json, write_atomic
from .older_manifests import add_later_keys

FORMAT = 4
MANIFEST = "results.json"
BATCH_NOTE = "Played many episodes at once, and timed by each one's share (see --no-batch)"  # how one of `notes` begins

Manifest = dict[str, Any]  # JSON, as `Results.manifest` shows it to users; `load_results` lists the keys

_KEYS = (
    *("scenario", "utility", "seed", "partition", "episodes", "episodes_digest", "policies"),
    *("sweep_key", "sweep_values", "reference", "compare", "notes", "runs"),
)
_ADDED_IN_FORMAT = {"sweep_axes": 2, "points": 2, "changed": 2, "score": 4, "swept_options": 4, "own_code": 4}


def read_manifest(folder: Path) -> Manifest:
    """With the keys of the newest format, whichever `format` says it was written in."""
    manifest = read_json(folder / MANIFEST)
    check_format(manifest, FORMAT, folder / MANIFEST)
    needed = [*_KEYS, *(key for key, since in _ADDED_IN_FORMAT.items() if manifest["format"] >= since)]
    if missing := [key for key in needed if key not in manifest]:
        raise InputError(f"{folder / MANIFEST} lacks {', '.join(missing)}: use a folder that ehrelay-evaluate wrote")
    if manifest["format"] < FORMAT:
        add_later_keys(manifest)
    return manifest


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Whole or not at all."""
    write_atomic(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")
