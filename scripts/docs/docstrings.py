"""The manual's Python reference, from the docstrings of the public names."""

import inspect
import re
import textwrap
from importlib import import_module

import spikegpd

PACKAGES = ["", ".results", ".export", ".report", ".batch", ".simulator", ".stats"]
INTRODUCTION = """\
# Python reference

<!-- Written by scripts/docs/write_reference.py from the docstrings. -->

These names are public, and later releases keep them. `help(name)` shows the same text.
"""
SETTINGS = "Its other keywords are the [settings](settings.md)."


def markdown(docstring: str) -> str:
    """From NumPy's layout."""
    lead, *rest = re.split(r"(?m)^(.+)\n-{3,}\n", docstring.replace("``", "`"))
    parts = [lead.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Other Parameters":
            parts.append(SETTINGS)
        elif title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
        else:
            entries = re.findall(r"(?m)^(\S.*)\n?((?:^ +.*\n?)*)", body)
            parts.append(f"**{title}**")
            public = (entry for entry in entries if not entry[0].startswith("_"))
            parts.append("\n".join(_entry(*entry) for entry in public))
    return "\n\n".join(parts)


def _entry(head: str, text: str) -> str:
    name, _, kind = head.partition(" : ")
    line = f"- `{name}`{f' ({kind})' * bool(kind)}: {' '.join(text.split())}".rstrip(": ")
    return textwrap.fill(line, 110, subsequent_indent="  ", break_on_hyphens=False)


def _signature(value: object) -> str:
    """The arguments that can go by position."""
    arguments = [
        p for p in inspect.signature(value).parameters.values() if p.name not in ("self", "cls")
    ]
    names = [p.name for p in arguments if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return f"({', '.join(names + ['...'] * (len(names) < len(arguments)))})"


def _members(name: str, kind: type, shown: set[object]) -> list[str]:
    """Those that it has from a class further up the page are left out."""
    parts = []
    for base in (base for base in kind.__mro__ if base.__module__.startswith("spikegpd")):
        for key, member in vars(base).items():
            is_own = inspect.getattr_static(kind, key, None) is member
            is_code = (
                inspect.isfunction(member) or hasattr(member, "fget") or hasattr(member, "attrname")
            )
            if (
                is_own
                and is_code
                and not key.startswith("_")
                and member.__doc__
                and member not in shown
            ):
                shown.add(member)
                call = _signature(member) if inspect.isfunction(member) else ""
                parts += [f"#### `{name}.{key}{call}`", markdown(inspect.getdoc(member))]
    return parts


def reference() -> str:
    parts, shown = [INTRODUCTION.rstrip()], set()
    for package in (import_module(f"spikegpd{suffix}") for suffix in PACKAGES):
        parts.append(f"## `{package.__name__}`")
        values = {name: getattr(package, name) for name in package.__all__}
        callables = {name: value for name, value in values.items() if callable(value)}
        # Functions first, and a class before those that extend it
        for name in sorted(callables, key=lambda name: len(getattr(values[name], "__mro__", ()))):
            value = values[name]
            if package is not spikegpd and name in spikegpd.__all__:
                continue
            call = "" if inspect.isclass(value) else _signature(value)
            parts += [f"### `{name}{call}`", markdown(inspect.getdoc(value) or "")]
            if inspect.isclass(value):
                parts += _members(name, value, shown)
    return "\n\n".join(parts) + "\n"
