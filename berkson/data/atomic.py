"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from berkson.data.errors import DataError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise a DataError now if `path` could not be written later. Nothing is left behind."""
    with _draft(path) as (file, _):
        _write_through(file, b"\0")


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file at `path` with `content`, or leave it as it is."""
    with _draft(path) as (file, target):
        if target.exists():  # a confidential file stays confidential
            with suppress(OSError):  # some network drives have no modes
                shutil.copymode(target, file.name)
        _write_through(file, content)
        file.close()
        os.replace(file.name, target)


def _write_through(file: BinaryIO, content: bytes) -> None:
    file.write(content)
    file.flush()
    os.fsync(file.fileno())


@contextmanager
def _draft(path: str | os.PathLike[str]) -> Iterator[tuple[BinaryIO, Path]]:
    """Open a new file beside the destination, and remove it afterwards unless it was renamed."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be a file's name, not a {type(path).__name__}.")
    try:
        target = Path(path).expanduser().resolve()  # write through a link, not over it
        with suppress(FileNotFoundError):
            target.stat()  # finds a name that is too long
        if os.fspath(path).endswith(("/", os.sep)) or (target.exists() and not target.is_file()):
            raise OSError("It is a folder or a device, not a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("The file is read-only")
        if not target.parent.is_dir():
            raise OSError("Its folder does not exist")
        draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
        try:
            with draft.open("xb") as file:
                yield file, target
        finally:
            with suppress(OSError):
                draft.unlink()
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(
            f"Cannot write {os.fspath(path)}: {reason}. Nothing there has changed. Choose another "
            "path, or make room or permission for this one."
        ) from error
