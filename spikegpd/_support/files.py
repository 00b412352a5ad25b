"""Files: writing one whole or not at all, locking, digests and order."""

import errno
import hashlib
import os
import re
import secrets
import shutil
import socket
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spikegpd._support.types import PathLike
from spikegpd.errors import SpikeGPDError

PARTIAL = ".partial-"
#: A scratch file's stem: the prefix, a tag for the machine (absent in earlier releases), and a
#: random part
_SCRATCH = re.compile(re.escape(PARTIAL) + "(?P<machine>[0-9a-f]{4})?[0-9a-f]{8}(?![0-9a-f])")
#: If no lock shows whether its writer is alive, a scratch file counts as abandoned once it has been
#: unchanged for this long.
STALE_SECONDS = 3600
#: A path longer than this may be why a write failed. Windows allows 260 characters by default, and
#: the files within an output folder need some of them.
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
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        sweep(target.parent)
        with _scratch(target) as scratch:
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


@contextmanager
def _scratch(target: Path) -> Iterator[Path]:
    """Yield an unused path beside `target`, with a lock that keeps `sweep` from removing it."""
    while True:
        stem = f"{PARTIAL}{_machine()}{secrets.token_hex(4)}"
        lock, scratch = target.with_name(f"{stem}-lock"), target.with_name(stem + target.suffix)
        claim = Claim(lock)
        try:
            if claim.acquire():  # fails only if another run's sweep has just taken the lock
                yield scratch
                return
        finally:
            remove(scratch)
            claim.release()
            remove(lock)  # release() leaves the file behind on a file system without locks


def sweep(folder: Path) -> None:
    """Remove the scratch files of runs that were killed."""
    by_stem: dict[tuple[str, str | None], list[Path]] = {}
    for path in folder.glob(f"{PARTIAL}*"):
        if match := _SCRATCH.match(path.name):
            by_stem.setdefault((match[0], match["machine"]), []).append(path)
    for (stem, machine), paths in by_stem.items():
        lock = folder / f"{stem}-lock"
        claim = Claim(lock)
        with suppress(OSError):  # the writer has just finished, or the files are another user's
            is_stale = all(map(_is_stale, paths))
            # On some shared file systems, one machine cannot see another's locks. So trust a free
            # lock only if it is this machine's, or if the files are stale.
            if lock in paths and (machine == _machine() or is_stale) and not claim.acquire():
                continue
            try:
                for path in paths if claim.is_held or is_stale else ():
                    if path != lock or not claim.is_held:
                        remove(path)
            finally:
                claim.release()


def remove(path: Path) -> None:
    """Remove a file or a folder, ignoring any error, such as that it does not exist."""
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


def _machine() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()) & 0xFFFF:04x}"


def _is_stale(path: Path) -> bool:
    members = [path, *(path.rglob("*") if path.is_dir() else ())]
    return time.time() - max(member.lstat().st_mtime for member in members) > STALE_SECONDS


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
        try:
            scratch.rename(target)
        finally:
            if target.exists():
                remove(old)
            else:
                old.rename(target)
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

    @property
    def is_held(self) -> bool:
        """Whether the lock is held. False on a file system without locks, even after `acquire`."""
        return self._lock.is_locked

    def acquire(self) -> bool:
        """Try to lock, without waiting. Returns False only if someone else holds the lock."""
        try:
            self._lock.acquire()
        except TimeoutError:
            return False
        except (NotImplementedError, OSError):  # some network file systems have no locks
            return True
        return True

    def release(self) -> None:
        if self._lock.is_locked:
            with suppress(OSError):  # on Windows this fails, and filelock removes the file
                self._path.unlink()
            self._lock.release()


def sha256(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def natural_order(path: Path) -> list[int | str]:
    """A sort key that puts trial2 before trial10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(path)))]
