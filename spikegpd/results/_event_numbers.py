"""Numbers in a table of stimuli, with decimal points or commas and marks between thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

MISSING = ("", "n/a", "na", "nan", "none", "null", "-", "<na>", "#n/a")
#: Cells that count as missing even in a column of text, where "none" may name a control
BLANK = ("n/a", "nan", "<NA>")
NUMBER = r"[-+]?[\d.,']*\d\.?(?:e[-+]?\d+)?"
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


class AmbiguousNumberError(ValueError):
    """A number such as 1,250, whose separator may be a decimal mark or a thousands separator."""


def text_of(cell: Any) -> str:
    """A cell as stripped text. The float 3.0 gives "3", as in a file, and NaN gives ""."""
    if isinstance(cell, float) and (math.isnan(cell) or cell.is_integer()):
        return "" if math.isnan(cell) else str(int(cell))
    return "" if cell is None else unicodedata.normalize("NFC", str(cell)).replace("\0", "").strip()


def normalised(cell: Any) -> str:
    """A cell as lower-case text, with plain digits and signs, and no spaces between thousands."""
    text = re.sub("([⁰¹²³⁴-⁹]+)", r"^\1", text_of(cell))  # else 10² would be 102
    text = unicodedata.normalize("NFKC", text).casefold().replace("\N{MINUS SIGN}", "-")
    return re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "", " ".join(text.split()))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks, "." or ",", used by the unambiguous numbers among `texts`."""
    plain = (text for text in texts if not GROUPED.fullmatch(text))
    return {m[1] for text in plain if (m := _last_mark(text)) and text.count(m[1]) == 1}


def _last_mark(text: str) -> re.Match[str] | None:
    return re.search(r"([.,])\d+(?:[eE][-+]?\d+)?\D*$", text)


def with_point(number: str, known_marks: set[str], delimiter: str) -> str:
    """`number` rewritten with a decimal point and without thousands separators.

    `known_marks`, the decimal marks seen elsewhere, settle a case such as 1,250. Raises ValueError
    if the number is malformed or stays ambiguous.
    """
    number = number.replace("'", "")
    marks = [letter for letter in number if letter in ".,"]
    if match := GROUPED.fullmatch(number):
        if match[1] == "," and not known_marks and delimiter != ";":
            raise AmbiguousNumberError(number)
        is_decimal = match[1] in known_marks or not known_marks
    else:
        is_decimal = bool(marks) and marks.count(marks[-1]) == 1
    whole, _, fraction = number.rpartition(marks[-1]) if is_decimal else (number, "", "")
    if re.search("[.,]", whole) and not re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", whole):
        raise ValueError(number)
    return re.sub("[.,]", "", whole) + f".{fraction}" * is_decimal
