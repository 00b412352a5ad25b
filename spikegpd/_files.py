"""Files: writing one whole or not at all, locking, digests and order."""

import errno
import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spikegpd._types import PathLike
from spikegpd.errors import SpikeGPDError

PARTIAL = ".partial-"
#: Windows allows 260 characters by default, of which the files within a folder need some.
LONG_PATH = 200


def check_output(path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse, before any work is done, an output that would destroy something."""
    target = Path(path).expanduser()
    if target.exists():
        for source in (Path(name).expanduser() for name in inputs):
            if source.exists() and (
                target.samefile(source) or target.resolve() in source.resolve().parents
            ):
                raise SpikeGPDError(f"{target} is or holds an input. Choose another output.")
        if not overwrite:
            raise SpikeGPDError(
                f"{target} already exists. Choose another name, or replace it with --overwrite "
                "(overwrite=True in Python)."
            )
    nearest = next(folder for folder in target.absolute().parents if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise SpikeGPDError(
            f"Cannot write {target}: {nearest} is not a writable folder. Choose another output."
        )
    return target


@contextmanager
def atomic_write(
    path: PathLike, *, overwrite: bool = False, inputs: Iterable[PathLike] = ()
) -> Iterator[Path]:
    """Yield a scratch path for a file or a folder, which takes the name `path` on success."""
    target = check_output(path, overwrite=overwrite, inputs=inputs)
    scratch = target.with_name(f"{PARTIAL}{secrets.token_hex(4)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        _publish(scratch, target, overwrite)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        remedy = "Free some space, or choose another output."
        if isinstance(error, PermissionError):  # Windows does not replace a file that is open
            remedy = "Close any program that has it open, or choose another output."
        elif (
            error.errno in (errno.ENAMETOOLONG, errno.ENOENT)
            and len(str(target.absolute())) > LONG_PATH
        ):
            remedy = "Choose a shorter path."
        raise SpikeGPDError(f"Cannot write {target}: {cause}. {remedy}") from error
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch, ignore_errors=True)
        elif scratch.exists():
            scratch.unlink()


def _publish(scratch: Path, target: Path, overwrite: bool) -> None:
    for file in scratch.rglob("*") if scratch.is_dir() else [scratch]:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())
    check_output(target, overwrite=overwrite)  # another run may have finished meanwhile
    if not target.is_dir():
        scratch.replace(target)
    elif scratch.is_dir():
        old = target.rename(scratch.with_name(scratch.name + "-old"))
        scratch.rename(target)
        shutil.rmtree(old)
    else:
        raise SpikeGPDError(f"{target} is a folder. Give a file name as the output.")


class Claim:
    """A lock that one process holds at a time, until it releases it or dies."""

    def __init__(self, path: Path) -> None:
        """`path` is the lock's own file."""
        from filelock import FileLock

        self._path = path
        self._lock = FileLock(path, blocking=False, thread_local=False)

    @classmethod
    def on(cls, file: Path) -> "Claim":
        return cls(file.with_name(f".{file.name}.lock"))

    def acquire(self) -> bool:
        """False if another has it."""
        try:
            self._lock.acquire()
        except TimeoutError:
            return False
        except (NotImplementedError, OSError):  # some network file systems have no locks
            return True
        return True

    def release(self) -> None:
        if self._lock.is_locked:
            with suppress(OSError):  # on Windows, filelock removes it
                self._path.unlink()
            self._lock.release()


def sha256(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def natural_order(path: Path) -> list[int | str]:
    """A sort key that puts trial2 before trial10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(path)))]
