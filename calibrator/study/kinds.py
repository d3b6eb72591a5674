"""The kinds of value that an attribute can hold: how each is read, described and checked by the XML Schema."""

import math
import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field
from typing import Any, NamedTuple, TypeVar, dataclass_transform

from calibrator.messages import closest

_NUMBER = r"[+\-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+\-]?[0-9]+)?"
_FORMAT = r"%[\-+ #0]*[0-9]{0,3}(\.[0-9]{0,3})?[lL]?[eEfFgG]"
ANY_EXIT_CODE = tuple(range(256))

_Element = TypeVar("_Element")
_SECONDS = {"": 1.0, "ms": 0.001, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


class Kind(NamedTuple):
    read: Callable[[str], Any]
    """Text without surrounding blanks → value. Raises ValueError, with the mend if it knows one."""
    description: str
    """Completes "it must be …"."""
    pattern: str | None = None
    """An XML Schema pattern for the text."""
    words: tuple[str, ...] = ()
    """The values that an editor should offer."""


class Attribute(NamedTuple):
    """One row of the table of attributes."""

    kind: Kind
    doc: str
    spellings: tuple[str, ...]
    """Its names in a main file, the current one first. Empty where the field's name is the only one."""


def attribute(kind: Kind, doc: str, default: Any = None, *, required: bool = False, spellings: str = "") -> Any:
    """Declare a dataclass field as an attribute of the main file."""
    row = Attribute(kind, doc, tuple(spellings.split()))
    return field(default=MISSING if required else default, metadata={"attribute": row})


@dataclass_transform(kw_only_default=True, frozen_default=True, eq_default=False)
def element(cls: type[_Element]) -> type[_Element]:
    """Make a frozen dataclass, without the methods that nothing uses: compiling them is a tenth of start-up."""
    return dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)


def read_number(text: str) -> float:
    text = text.replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(_NUMBER, text):
        if re.fullmatch(r"[+\-]?[0-9.]*,[0-9,.]+([eE][+\-]?[0-9]+)?", text):
            raise ValueError("write it without a comma, with a point before any decimals")
        raise ValueError
    value = float(text.lower().replace("d", "e"))
    if not math.isfinite(value):
        raise ValueError
    return value


def number(test: Callable[[float], bool] = math.isfinite, description: str = "a finite number") -> Kind:
    def read(text: str) -> float:
        if not test(value := read_number(text)):
            raise ValueError
        return value

    return Kind(read, description, _NUMBER)


def integer(lowest: int, highest: int) -> Kind:
    def read(text: str) -> int:
        value = int(text) if re.fullmatch("[0-9]{1,30}", text) else read_number(text)
        if value > highest:
            raise ValueError(f"the limit is {highest:,}")
        if value != int(value) or value < lowest:
            raise ValueError
        return int(value)

    span = f"from {lowest} to {highest}" if highest < 1000 else f"of at least {lowest}"
    return Kind(read, f"a whole number {span}", _NUMBER)


def one_of(*words: str, also: Mapping[str, str] | None = None) -> Kind:
    """One of `words`, whatever its letter case, hyphens and blanks. `also` maps other spellings to them."""

    def fold(text: str) -> str:
        return re.sub(r"[\s_\-–]", "", text.lower())

    meanings = {fold(word): word for word in words} | {fold(other): word for other, word in (also or {}).items()}

    def read(text: str) -> str:
        if fold(text) in meanings:
            return meanings[fold(text)]
        guess = closest(text, words)
        # "lognormal" is no misspelling of "normal".
        raise ValueError(f'did you mean "{guess}"?' if guess and len(fold(text)) - len(fold(guess)) < 3 else "")

    return Kind(read, "one of " + ", ".join(words), words=(*words, *(also or ())))


def _text(text: str) -> str:
    if not text:
        raise ValueError("it is empty")
    if re.search("[\x00-\x1f\ud800-\udfff]", text):
        raise ValueError("remove its control characters")
    return text


def _inner_path(text: str) -> str:
    parts = [part for part in _text(text).split("/") if part not in ("", ".")]
    if not parts and not text.startswith("/"):
        raise ValueError("this is the folder itself")
    if text.startswith("/") or ".." in parts:
        raise ValueError('it may not start with "/" or contain ".."')
    return "/".join(parts)


def _boolean(text: str) -> bool:
    if text.lower() not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError
    return text.lower() in ("true", "yes", "on", "1")


def _duration(text: str) -> float:
    digits = text.rstrip("mshdinMSHDIN")
    unit = text[len(digits) :].lower()
    if unit not in _SECONDS or not 0 < (seconds := read_number(digits.strip()) * _SECONDS[unit]) < math.inf:
        raise ValueError
    return seconds


def _exit_codes(text: str) -> tuple[int, ...]:
    if text.lower() == "any":
        return ANY_EXIT_CODE
    return tuple(sorted({integer(0, 255).read(word) for word in re.split(r"[\s,]+", text)}))


def _format(text: str) -> str:
    if not re.fullmatch(_FORMAT, text):
        raise ValueError
    return re.sub("[lL]", "", text)


def _command(text: str) -> tuple[str, ...]:
    if re.search("[\x00\ud800-\udfff]", text):
        raise ValueError("remove its control characters")
    try:
        words = shlex.split(text)
    except ValueError:
        raise ValueError("close its quotes") from None
    if not words or not words[0]:
        raise ValueError("it is empty")
    return tuple(words)


def _list(text: str) -> tuple[str, ...]:
    items = tuple(item.strip() for item in _text(text).split(","))
    if "" in items or len(set(items)) < len(items):
        raise ValueError("one is empty or stands twice")
    return items


def _regular_expression(text: str) -> str:
    import warnings

    try:
        with warnings.catch_warnings(action="ignore"):
            groups = re.compile(text).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(str(error)) from None
    if groups > 1:
        raise ValueError("only the number's brackets may capture; write the others as (?:…)")
    return text


def _listed_residuals(text: str) -> bool | int:
    return int(integer(1, 10**9).read(text)) if text.isdigit() else _boolean(text)


TEXT = Kind(_text, "text")
PATH = Kind(_text, "a file name")
INNER_PATH = Kind(_inner_path, "a name inside the run's folder")
INPUT_NAME = Kind(lambda text: "." if text in (".", "./") else _inner_path(text), INNER_PATH.description)
NUMBER = number()
POSITIVE = number(lambda value: value > 0, "a number above 0")
NOT_NEGATIVE = number(lambda value: value >= 0, "a number of at least 0")
SHARE = number(lambda value: 0 <= value < 1, "a number from 0 up to, but not including, 1")
BOOLEAN = Kind(_boolean, "true or false", words=("true", "false"))
DURATION = Kind(_duration, "a time above 0: seconds, or like 90s, 10m, 2h", _NUMBER + r" ?(ms|s|m|min|h|d)?")
EXIT_CODES = Kind(_exit_codes, 'exit statuses from 0 to 255 separated by blanks, or "any"', r"any|[0-9 ,]+")
FORMAT = Kind(_format, "one C floating conversion, like %e, %.4lf or %10.3g", _FORMAT)
COMMAND = Kind(_command, "a command line")
LIST = Kind(_list, "different words separated by commas")
REGULAR_EXPRESSION = Kind(_regular_expression, "a regular expression with one group, around the number")
LISTED_RESIDUALS = Kind(_listed_residuals, "true, false or the number of residuals", "true|false|[0-9]+")
