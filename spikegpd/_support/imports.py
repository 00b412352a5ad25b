"""Telling the user of a package that is missing, or that fails while it is imported."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from spikegpd.errors import SpikeGPDError


class BrokenPackageError(SpikeGPDError):
    """A package is installed, and fails while it is imported."""


def optional(module: str, extra: str) -> Any:
    """Import a module that an extra brings, or say how to install it."""
    try:
        with naming_broken_packages():
            return import_module(module)
    except ImportError as error:
        raise SpikeGPDError(
            f"This needs {module}, which cannot be imported ({error}). Run: "
            f'{sys.executable} -m pip install "spikegpd[{extra}]"'
        ) from error


@contextmanager
def naming_broken_packages() -> Iterator[None]:
    """Replace an error caused by a package's failed import with a `BrokenPackageError`.

    Any other error passes unchanged.
    """
    try:
        yield
    except BrokenPackageError:
        raise
    except Exception as error:
        if broken := broken_package(error):
            raise broken from error
        raise


def broken_package(error: BaseException) -> BrokenPackageError | None:
    """An error for the user if an installed package's failed import caused `error`, or None."""
    if isinstance(error, BrokenPackageError):
        return error
    if isinstance(error, MemoryError | Warning):
        return None
    if (earlier := _reworded(error)) and (broken := broken_package(earlier)):
        return broken
    packages = [module.partition(".")[0] for module in _failed_modules(error)]
    innocent = {"", "__main__", "spikegpd", *sys.stdlib_module_names}
    if not (packages := [package for package in packages if package not in innocent]):
        return None
    name, version = _distribution(packages[-1])
    cause = " ".join(str(error).split())
    return BrokenPackageError(
        f"The package {name} ({version}) is installed, but cannot be imported "
        f"({type(error).__name__}: {cause:.300}). Run: "
        f"{sys.executable} -m pip install --upgrade {name}"
    )


def _reworded(error: BaseException) -> BaseException | None:
    """The original error, if `error` was raised by the handler that caught it, or else None."""
    earlier = error.__cause__ or error.__context__
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    if earlier is None or earlier is error or earlier.__traceback__ is None:
        return None
    return earlier if [earlier.__traceback__.tb_frame] == frames[-1:] else None


def _failed_modules(error: BaseException) -> Iterator[str]:
    """Yield the modules whose import `error` aborted. The likeliest culprit comes last."""
    # These errors arise before any line of the module runs, so the traceback has no frame of it.
    if isinstance(error, ModuleNotFoundError):
        package, _, part = (error.name or "").partition(".")
        if part and sys.modules.get(package):
            yield package
    elif isinstance(error, ImportError):
        yield _package_of(error.path)
    for frame, _ in traceback.walk_tb(error.__traceback__):
        code, names = frame.f_code, frame.f_globals
        # Code run by eval or exec is also called <module>, but its file name is not the module's.
        if code.co_name == "<module>" and code.co_filename == names.get("__file__"):
            yield names.get("__name__", "")
    if isinstance(error, SyntaxError):
        yield _package_of(error.filename)


def _package_of(file: str | None) -> str:
    """The package on sys.path that holds a file."""
    path = Path(file or "")
    for part in (path, *path.parents):
        if path.is_file() and str(part.parent) in sys.path:
            return part.name
    return ""


def _distribution(package: str) -> tuple[str, str]:
    """The name by which pip knows a package, and its version."""
    from importlib import metadata  # it is slow to load

    for name in metadata.packages_distributions().get(package, []):
        return name, f"version {metadata.version(name)}"
    return package, "version unknown"
