"""The shell's `test`, `[` and `[[`."""

import operator
import os
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path

from foamadapt.foam.allrun.expansion import UNKNOWN
from foamadapt.foam.allrun.syntax import ScriptError

_OF_FILES: dict[str, Callable[[Path], bool]] = {
    **dict.fromkeys(("-e", "-r", "-w", "-x"), os.path.exists),
    **dict.fromkeys(("-L", "-h"), os.path.islink),
    "-f": os.path.isfile,
    "-d": os.path.isdir,
    "-s": lambda path: os.path.exists(path) and os.path.getsize(path) > 0,
}
_OF_NUMBERS = {f"-{x}": getattr(operator, x) for x in ("eq", "ne", "lt", "le", "gt", "ge")}


def holds(words: list[str], locate: Callable[[str], Path | None], patterns: bool) -> bool | None:
    """Return None if that is not known, as when `locate` cannot say where a file is."""
    for signs, decisive in ((("-o", "||"), True), (("-a", "&&"), False)):
        for i in range(1, len(words) - 1):
            if words[i] in signs and words[i - 1] not in ("=", "==", "!="):
                sides = [holds(side, locate, patterns) for side in (words[:i], words[i + 1 :])]
                return decisive if decisive in sides else None if None in sides else not decisive
    if any(UNKNOWN in word for word in words):
        return None
    match words:
        case [] | [_] | ["-n", _]:
            return bool(words and words[-1])
        case ["-z", text]:
            return not text
        case ["-t", _]:
            return False
        case [sign, name] if sign in _OF_FILES:
            path = locate(name)
            return None if path is None else bool(name) and _OF_FILES[sign](path)
        case [left, "=" | "==" | "!=" as sign, right]:
            return (fnmatchcase(left, right) if patterns else left == right) == (sign != "!=")
        case [left, sign, right] if sign in _OF_NUMBERS:
            try:
                return bool(_OF_NUMBERS[sign](int(left), int(right)))
            except ValueError:
                return False
        case ["!", *rest]:
            return None if (inner := holds(rest, locate, patterns)) is None else not inner
        case [sign, _] if sign in ("=", "==", "!=", *_OF_NUMBERS):  # an empty variable, unquoted
            return False
    raise ScriptError("this form of test is not supported")
