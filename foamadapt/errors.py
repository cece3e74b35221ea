"""The errors that foamadapt reports to its user, each with its exit code."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_CHOICES_SHOWN = 8


class FoamadaptError(Exception):
    """A failure whose message names the cause and the way out."""

    exit_code = 1


class InputError(FoamadaptError):
    """The case, an option or the machine's set-up (OpenFOAM, the compiler) cannot be used."""

    exit_code = 2


class SolverError(FoamadaptError):
    """A solver or another OpenFOAM program failed."""

    exit_code = 1


def comma_hint(text: str) -> str:
    """Return a sentence, with a leading space, if a comma may be what spoils a number."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        plain = text.replace(",", "")
        return f" Use no thousands separator ({plain}), and a point for a decimal comma."
    parts = [part.strip() for part in text.split("..")]
    if "," in text and all(re.fullmatch(r"[-+]?(\d*,)?\d+([eE][-+]?\d+)? *%?", x) for x in parts):
        return f" Write a point for the decimal comma: {text.replace(',', '.')}."
    return ""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a sentence, with a leading space, that suggests what `word` should have been."""
    names = list(dict.fromkeys(choices))
    if not names:
        return ""
    by_lower_case = {name.lower(): name for name in names}
    close = get_close_matches(word.lower(), by_lower_case, n=1)
    if close:
        return f" Did you mean '{by_lower_case[close[0]]}'?"
    hidden = len(names) - _CHOICES_SHOWN
    more = f" and {hidden} more" if hidden > 0 else ""
    return f" Choose from: {', '.join(names[:_CHOICES_SHOWN])}{more}."
