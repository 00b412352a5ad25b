"""YAML as people type it, with the line of each value.

Every scalar stays text, and its setting decides what it means: `010` is never 8, nor `no` false.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from spikegpd._support.text import decode
from spikegpd.errors import SpikeGPDError, logger

MAX_BYTES, MAX_VALUES, MAX_DEPTH = 2_000_000, 500_000, 20
#: The keys and positions that lead to a value
Place = tuple[str | int, ...]
_TAGS = re.compile(r"tag:yaml.org,2002:(str|seq|map|int|float|bool|null)")
_HINTS = {
    "escape": "Put a path with backslashes in single quotes, or use forward slashes.",
    r"'\\t'": "Indent with spaces, not tabs.",
    "alias": "Put a value that starts with * in quotes.",
    "mapping values": "Check the indentation, and put a value that holds ': ' in quotes.",
    "single document": "Keep one document in the file.",
}


class Document:
    def __init__(self, path: Path) -> None:
        self.path, self._count = path, 0
        self._lines: dict[Place, int] = {}
        if not path.is_file():
            raise SpikeGPDError(f"There is no file {path}. Give the batch's YAML file.")
        if path.stat().st_size > MAX_BYTES:
            raise SpikeGPDError(
                f"{path} is over {MAX_BYTES:,} bytes. Give the batch's YAML file, and use patterns in it."
            )
        content = path.read_bytes()
        text = re.sub(r"\r\n?", "\n", decode(content)).rstrip("\x1a\0")
        if b"\0" not in content and content.decode(errors="ignore").encode() != content:
            logger.info(
                f"{path} is not UTF-8, and is read as Windows-1252. If names look wrong, save it as UTF-8."
            )
        text = re.sub(r"(?m)[ \t]+$", "", text.replace("\xa0", " ")) if len(text) < 50_000 else text
        try:
            self._refuse_depth(text)
            root = yaml.compose(text, yaml.BaseLoader)
        except yaml.YAMLError as error:
            raise self._unreadable(error, text) from None
        self.content: Any = {} if root is None else self._value(root, ())

    def line(self, place: Place) -> int:
        """The line number of the value at `place`, or else of the nearest enclosing value."""
        return next(
            (self._lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in self._lines),
            1,
        )

    def _error(self, line: int, text: str) -> SpikeGPDError:
        return SpikeGPDError(f"{self.path}, line {line}: {text}")

    def _refuse_depth(self, text: str) -> None:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(
                event, yaml.CollectionEndEvent
            )
            if depth > MAX_DEPTH:
                raise self._error(
                    getattr(event.start_mark, "line", 0) + 1,
                    f"Values nest over {MAX_DEPTH} deep. Flatten them.",
                )

    def _unreadable(self, error: yaml.YAMLError, text: str) -> SpikeGPDError:
        mark = getattr(error, "problem_mark", None)
        line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        parts = (getattr(error, name, None) for name in ("context", "problem", "reason"))
        problem = ", ".join(part for part in parts if part)
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, problem))
        return self._error(
            line + 1,
            f"This is not YAML: {problem}. {next(hints, 'Check its indentation and quotes.')}",
        )

    def _value(self, node: yaml.Node, place: Place) -> Any:
        line, self._count = node.start_mark.line + 1, self._count + 1
        self._lines.setdefault(place, line)
        if self._count > MAX_VALUES or len(place) > MAX_DEPTH:
            raise self._error(
                line, f"Aliases expand to over {MAX_VALUES:,} values, or without end. Use fewer."
            )
        if not _TAGS.fullmatch(node.tag):
            raise self._error(line, f"The tag {node.tag} is not allowed. Give a plain value.")
        if isinstance(node, yaml.SequenceNode):
            return [self._value(item, (*place, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        plain = not getattr(node, "style", None)
        if plain and not node.value:
            name = next((key for key in reversed(place) if isinstance(key, str)), "This")
            raise self._error(
                self._lines[place], f"{name} has no value. Give one, or remove the line."
            )
        if getattr(node, "style", None) == '"' and re.search(
            r"[\x00-\x1f\x85\xa0\u2028\u2029]", node.value
        ):
            raise self._error(
                line, f"A backslash in double quotes made {node.value!r:.80}. {_HINTS['escape']}"
            )
        return None if plain and node.value in ("~", "null", "Null", "NULL") else node.value

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(line, "A key must be a plain word.")
            if key.value in own:
                first = self._lines[(*place, key.value)]
                raise self._error(
                    line, f"{key.value} is given twice, first on line {first}. Keep one."
                )
            self._lines[(*place, key.value)] = line
            own[key.value] = self._value(value, (*place, key.value))
        merged = own.pop("<<", [])
        for part in reversed(merged if isinstance(merged, list) else [merged]):
            if not isinstance(part, dict):
                raise self._error(
                    self.line((*place, "<<")), "<< takes a set of keys, such as *shared."
                )
            inherited |= part
        return inherited | own
