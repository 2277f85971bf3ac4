"""Recognise column names and the units in them."""

import re
import unicodedata
from typing import NamedTuple

from pinchcast.formats.userfile.numerals import count_numbers

ROLES = ("x", "y", "z", "realization", "noise_dbm", "group", "role")
# The receivers who are not users, in the order in which they follow the users of a layout: the word in the
# column ``role``, and the config key that counts them, which is also their field in an export.
OTHERS = {"eavesdropper": "eavesdroppers", "target": "targets"}
RECEIVERS = ("user", *OTHERS)

_METRES = r"m|met(?:er|re)s?"
_OTHER_LENGTHS = (
    r"[cdkmnuμ]m|(?:centi|deci|kilo|milli|micro)met(?:er|re)s?|ft|feet|foot|inch(?:es)?|yd|yards?|miles?"
    r"|px|pixels?|deg|degrees?|lambda|λ|wavelengths?"
)
_POSITION = r"pos|position|coord|coordinate"
_COORDINATE = re.compile(
    rf"(?:user|ue)?(?:{_POSITION})?([xyz])(?:{_POSITION})?(?:(?:in)?({_METRES}|{_OTHER_LENGTHS}|in|mi))?"
)
_NOISE = re.compile(r"noise(?:power|level|floor)?(?:in)?(dbm|dbw?|dbmhz|[munpμ]?w|watts?|linear)?")
_COUNTED = r"s?(?:id|idx|index|no|nr|num|number|label)?"
_REALIZATION = re.compile(rf"reali[sz]ation{_COUNTED}")
_LAYOUT = re.compile(
    r"(?:mc|montecarlo|(?:mc|montecarlo)?(?:trial|drop|layout|run|snapshot|sample|iter|iteration|seed|draw"
    rf"|rep|repeat|repetition|replicate|replication|instance|scenario|setup|episode|sim|simulation)){_COUNTED}"
)
_GROUP = re.compile(rf"(?:user|ue|multicast)?(?:group|grp){_COUNTED}")
_USERS = re.compile(r"user|ue|loc(?:s?$|ation)|pos(?:$|ition)|coord|xy")
_EQUIPMENT = re.compile(
    r"(?:ap|bs|pa|tx|ris|ant|antenna|feed|waveguide|wg|pinch)s?(?:pos|loc|xy|coord|[xy]$|$)"
)
_WORDS = re.compile(r"[A-Z]{2,}(?![a-z])|[A-Z]*[a-z]+")
_NUMBERED = re.compile(r"(\D{1,80}?)[_ ]?(\d{1,9})")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_UNIT_IN_TITLE = re.compile(rf"(?:\bin\s+|\bunits?\W+|[(\[_])({_OTHER_LENGTHS})(?![^\W_])", re.IGNORECASE)


class Name(NamedTuple):
    column: str  # one of ROLES
    unit: str = ""
    loose: bool = False  # a usual name for the role, which some use for other things

    @property
    def has_right_unit(self) -> bool:
        if self.column == "noise_dbm":
            return self.unit == "dbm"
        in_metres = not self.unit or re.fullmatch(_METRES, self.unit) is not None
        return in_metres or self.column not in ("x", "y", "z")


def squash(text: str) -> str:
    """Keep only letters and digits, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def recognise(cell: str) -> Name | None:
    if len(cell) > 80:
        return None
    bracketed = "".join(
        squash(part.strip().removeprefix("in ")) or part.strip() for part in _BRACKETS.findall(cell)
    )
    word = squash(_BRACKETS.sub("", cell))
    if match := _COORDINATE.fullmatch(word):
        return Name(match[1], _one_unit(match[2], bracketed))
    if match := _NOISE.fullmatch(word):
        return Name("noise_dbm", _one_unit(match[1], bracketed))
    if _REALIZATION.fullmatch(word) or _LAYOUT.fullmatch(word):
        return Name("realization", loose=not _REALIZATION.fullmatch(word))
    return Name("group") if _GROUP.fullmatch(word) else None


def speaks_of(variable: str) -> str | None:
    """Whether a name suggests "equipment", as APpositions and x_bs do, or "users", as UEpos and loc do."""
    words = [word.lower() for word in _WORDS.findall(variable)]
    kinds = {"equipment": _EQUIPMENT, "users": _USERS}
    return next((kind for kind, pattern in kinds.items() if any(map(pattern.match, words))), None)


def _one_unit(suffix: str | None, bracketed: str) -> str:
    return "/".join(dict.fromkeys(unit for unit in (suffix, bracketed) if unit))


def columns_named(cells: list[str]) -> set[str]:
    return {name.column for name in map(recognise, cells) if name}


def is_header(cells: list[str]) -> bool:
    """Whether a row names x and y. Its only numbers may be 0, 1, 2 …, as pandas calls unnamed columns."""
    if not {"x", "y"} <= columns_named(cells):
        return False
    numbers = [cell for cell in cells if count_numbers([cell])]
    return count_numbers(cells) < 2 or numbers == list(map(str, range(count_numbers(cells))))


def numbered(cells: list[str]) -> dict[str, dict[int, int]]:
    """The positions of columns such as x_1 and x_2, by name and number."""
    series: dict[str, dict[int, int]] = {}
    for position, cell in enumerate(cells):
        if (match := _NUMBERED.fullmatch(cell)) and recognise(match[1]):
            series.setdefault(match[1], {})[int(match[2])] = position
    return series


def other_unit_in(title: str) -> str | None:
    """The unit in a title such as "Positions in cm" or a name such as users_mm."""
    match = _UNIT_IN_TITLE.search(title)
    return match[1] if match else None
