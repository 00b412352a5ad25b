"""A command's help, read from help.json: loading the parser and settings takes ten times as long.

scripts/docs/write_reference.py writes the file from the commands.
"""

import json
import shutil
import textwrap
from pathlib import Path

#: Widths in characters: of the column of flags, and the least and the most for a whole line
FLAG_WIDTH = 30
NARROWEST, WIDEST = 60, 110


def help_of(command: str, summary: str) -> str:
    page = json.loads(Path(__file__).with_name("help.json").read_text("utf-8"))[command]
    width = min(max(shutil.get_terminal_size().columns, NARROWEST), WIDEST) - FLAG_WIDTH
    lines = [f"Usage: spikegpd {command} {page['usage']}", "", summary]
    for title, flags in page["groups"].items():
        lines += ["", f"{title}:"]
        for flag, meaning in flags.items():
            text = textwrap.wrap(meaning, width, break_on_hyphens=False)
            if len(flag) > FLAG_WIDTH - 4:
                text.insert(0, "")
            lines.append(f"  {flag:{FLAG_WIDTH - 2}}{''.join(text[:1])}".rstrip())
            lines += [" " * FLAG_WIDTH + line for line in text[1:]]
    return "\n".join(lines)
