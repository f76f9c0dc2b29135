"""Checkpoints: a folder beside the output, of small files that are each written whole."""

import json
import zipfile
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import InputError
from geoacoustic.io.files import atomic, write_text

CHECKPOINT_VERSION = 1


class Checkpoint:
    """Without an output path, it keeps nothing."""

    def __init__(self, output: Path | None, identity: Mapping[str, Any]) -> None:
        self.folder = output.with_name(output.name + ".checkpoint") if output else None
        self._identity = json.loads(json.dumps(identity))

    def exists(self) -> bool:
        return self.folder is not None and (self.folder / "run.json").exists()

    def verify(self, chosen: Collection[str] = ()) -> None:
        """Refuses a checkpoint of another run. `chosen` are the keys that are not at defaults."""
        assert self.folder is not None
        try:
            saved = json.loads((self.folder / "run.json").read_text(encoding="utf-8"))
            newer, identity = saved["format_version"] > CHECKPOINT_VERSION, dict(saved["run"])
        except (OSError, ValueError, KeyError, TypeError):
            raise self._damaged("run.json") from None
        if newer:
            raise InputError(f"{self.folder} is from a newer release. Upgrade geoacoustic")
        # A key that only this release has is no change, as long as it keeps its default.
        for key in (*identity, *sorted(chosen)):
            if self._identity.get(key) != identity.get(key):
                raise InputError(
                    f"{self.folder} is from another run: {key} has changed. "
                    "Change it back, or pass --force without --resume to start again"
                )

    def _damaged(self, name: str) -> InputError:
        return InputError(
            f"{self.folder}: {name} is damaged. Pass --force without --resume to start again"
        )

    def path(self, name: str) -> Path:
        """Where to write a file of the checkpoint."""
        assert self.folder is not None
        if not self.exists():
            self.folder.mkdir(exist_ok=True)
            record = {"format_version": CHECKPOINT_VERSION, "run": self._identity}
            write_text(self.folder / "run.json", json.dumps(record, indent=1), force=True)
        return self.folder / f"{name}.npz"

    def has(self, name: str) -> bool:
        return self.folder is not None and (self.folder / f"{name}.npz").exists()

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        if self.folder:
            with atomic(self.path(name), force=True) as scratch, scratch.open("wb") as file:
                np.savez(file, **arrays)

    def load(self, name: str) -> dict[str, NDArray[Any]]:
        """Empty if nothing was saved under the name."""
        if not self.has(name):
            return {}
        try:
            with self.path(name).open("rb") as file, np.load(file) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            raise self._damaged(f"{name}.npz") from None

    def discard(self, name: str) -> None:
        if self.has(name):
            self.path(name).unlink()

    def remove(self) -> None:
        """Removes only the files that a checkpoint makes."""
        if self.folder and self.folder.is_dir():
            for pattern in ("*.npz", ".*.part", "run.json"):
                for path in self.folder.glob(pattern):
                    path.unlink()
            with suppress(OSError):
                self.folder.rmdir()
