"""Writing files so that nothing is lost."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from geoacoustic.base.checks import InputError


def check_writable(path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Pass --force to replace it, or choose another name")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: no permission to write there. Choose another folder")
    if path.exists():
        try:
            path.replace(path)  # changes nothing, but Windows refuses it for a file that is open
        except PermissionError:
            raise InputError(
                f"{path} is in use, and cannot be replaced. Close it, or choose another name"
            ) from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure of the disk into advice."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} could not be written: {error.strerror or error}. Check the disk and the folder"
        ) from None


@contextmanager
def atomic(path: Path, force: bool) -> Iterator[Path]:
    """Yields a scratch path, which takes the place of `path` only once it is whole."""
    check_writable(path, force)
    scratch = path.with_name(f".{uuid4().hex[:12]}.part")
    try:
        with writing(path):
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str, force: bool) -> None:
    with atomic(path, force) as scratch:
        scratch.write_text(text, encoding="utf-8")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be made: {error.strerror}. Choose another folder"
        ) from None
