"""From a script's words to a command's arguments: variables, braces, splitting and wildcards."""

import ast
import glob
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import chain
from typing import Any

from foamadapt.foam.allrun import syntax
from foamadapt.foam.allrun.syntax import ScriptError, Word

UNKNOWN = "\0"
"""Stands for text that only a command which was not run could give."""

MAX_LENGTH = 1_000_000
_MOST_WORDS = 10_000
_BRACES = re.compile(r"\{(?:(-?\d{1,9})\.\.(-?\d{1,9})|([^{},]*,[^{}]*))\}")
_UPDATE = re.compile(r"\s*(?:(\w+)\s*(?:([-+*/]?)=(?!=)(.*)|(\+\+|--))|(\+\+|--)(\w+))\s*")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: lambda a, b: abs(a) // abs(b) * (1 if a * b > 0 else -1),
    ast.Mod: lambda a, b: abs(a) % abs(b) * (1 if a > 0 else -1),
    ast.USub: operator.neg,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}

_Field = list[tuple[str, bool]]  # pieces of text, and whether each is quoted


@dataclass(frozen=True)
class Expander:
    """Every variable is an array, and "@" holds the script's arguments."""

    variables: dict[str, list[str]]
    substitute: Callable[[syntax.Node], str]
    glob: Callable[[str], list[str]]

    def fields(self, words: list[Word]) -> list[str]:
        found: list[str] = []
        for word in chain.from_iterable(map(_unbraced, words)):
            for pieces in self._split(word):
                wild = any(not quoted and re.search(r"[*?[]", text) for text, quoted in pieces)
                found += (wild and self.glob(_pattern(pieces))) or ["".join(x for x, _ in pieces)]
            if len(found) > _MOST_WORDS:
                raise ScriptError(f"it has over {_MOST_WORDS:,} words")
        return found

    def text(self, word: Word) -> str:
        return "".join(text for text, _ in self._joined(word))

    def pattern(self, word: Word) -> str:
        return _pattern(self._joined(word))

    def calculate(self, expression: str) -> str:
        """Evaluate whole-number arithmetic, which may set a variable."""
        if update := _UPDATE.fullmatch(expression):
            name, step = update[1] or update[6], update[4] or update[5]
            right = f"{name}{update[2]}({update[3]})" if update[2] else update[3]
            self.variables[name] = [self.calculate(f"{name}{step[0]}1" if step else right)]
            return self.variables[name][0]
        expression = re.sub(r"[A-Za-z_]\w*", lambda x: self._scalar(x[0]) or "0", expression)
        if UNKNOWN in expression:
            return UNKNOWN
        try:
            return str(_evaluate(ast.parse(expression[:1000].strip(), mode="eval").body))
        except (SyntaxError, KeyError, ArithmeticError, RecursionError, MemoryError):
            raise ScriptError("its arithmetic cannot be worked out") from None

    def _scalar(self, name: str) -> str:
        return "".join(self.variables.get(name, ())[:1])

    def _joined(self, word: Word) -> _Field:
        pieces = [(" ".join(self._values(part)), part.quoted) for part in self._homed(word)]
        return _bounded(pieces)

    def _homed(self, word: Word) -> Word:
        match word:
            case (syntax.Text(text, False), *rest) if re.match("~(/|$)", text):
                return (syntax.Parameter("HOME", True), syntax.Text(text[1:], False), *rest)
        return word

    def _split(self, word: Word) -> list[_Field]:
        fields: list[_Field] = [[]]
        for part in self._homed(word):
            values = self._values(part)
            if not (part.quoted or isinstance(part, syntax.Text)):
                if "IFS" in self.variables:
                    raise ScriptError("IFS is set, and only blanks can part words")
                values = re.split(r"[ \t\n]+", " ".join(values))
            for i, value in enumerate(values):
                fields += [[]] * bool(i)
                fields[-1] = fields[-1] + [(value, part.quoted)] * bool(value or part.quoted)
        return [_bounded(pieces) for pieces in fields if pieces]

    def _values(
        self, part: syntax.Text | syntax.Parameter | syntax.Substitution | syntax.Arithmetic
    ) -> list[str]:
        match part:
            case syntax.Text():
                return [part.text]
            case syntax.Substitution():
                return [self.substitute(part.body).rstrip("\n")]
            case syntax.Arithmetic():
                return [self.calculate(self.text(part.word))]
        values = self._lookup(part)
        if part.length:
            whole = part.index in ("@", "*")
            return [str(len(values or ()) if whole else len("".join(values or ())))]
        if part.operator:
            return [self._operate(part, None if values is None else " ".join(values))]
        return (values or []) if "@" in (part.name, part.index) else [" ".join(values or ())]

    def _lookup(self, part: syntax.Parameter) -> list[str] | None:
        arguments = self.variables["@"]
        if part.name in ("@", "*", "#"):
            return [str(len(arguments))] if part.name == "#" else arguments
        if part.name.isdigit() and int(part.name):
            return arguments[int(part.name) - 1 :][:1] or None
        values = self.variables.get(part.name)
        if values is None or part.index in ("@", "*"):
            return values
        index = self.calculate((part.index or "0").replace("$", ""))
        return [UNKNOWN] if index == UNKNOWN else values[int(index) :][:1] or None

    def _operate(self, part: syntax.Parameter, value: str | None) -> str:
        sign, text = part.operator.removeprefix(":"), value or ""
        missing = value is None or (not value and part.operator[0] == ":")
        if UNKNOWN in text:
            return UNKNOWN
        if sign == "?" and missing:
            raise ScriptError(f"the variable {part.name} is not set")
        if sign == "=" and missing:
            self.variables[part.name] = [self.text(part.operand)]
            return self._scalar(part.name)
        if sign in ("-", "=", "?"):
            return self.text(part.operand) if missing else text
        if sign == "+":
            return "" if missing else self.text(part.operand)
        if sign in ("%", "%%", "#", "##") and len(text) < _MOST_WORDS:
            pattern, cuts = self.pattern(part.operand), range(len(text) + 1)
            for cut in cuts if sign in ("#", "%%") else reversed(cuts):
                gone, kept = (text[:cut], text[cut:])[:: 1 if "#" in sign else -1]
                if fnmatchcase(gone, pattern):
                    return kept
            return text
        old, _, new = self.text(part.operand).partition("/")
        if sign in ("/", "//") and re.fullmatch(r"[^*?[#%]+", old):
            if len(text) * len(new) > 100 * MAX_LENGTH:
                raise ScriptError(f"a word in it grows past {MAX_LENGTH:,} characters")
            return text.replace(old, new, 1 if sign == "/" else -1)
        raise ScriptError(f"the expansion '{part.operator}' is not supported")


def _bounded(pieces: _Field) -> _Field:
    if sum(len(text) for text, _ in pieces) > MAX_LENGTH:
        raise ScriptError(f"a word in it grows past {MAX_LENGTH:,} characters")
    return pieces


def _pattern(pieces: _Field) -> str:
    return "".join(glob.escape(x) if quoted else x.replace("[^", "[!") for x, quoted in pieces)


def _unbraced(word: Word) -> list[Word]:
    done: list[Word] = []
    left = [word]
    while left:
        word = left.pop()
        for i, part in enumerate(word):
            if isinstance(part, syntax.Text) and not part.quoted and _BRACES.search(part.text):
                texts = reversed(_choices(part.text))
                left += [(*word[:i], syntax.Text(x, False), *word[i + 1 :]) for x in texts]
                break
        else:
            done.append(word)
        if len(left) + len(done) > _MOST_WORDS:
            raise ScriptError(f"it has over {_MOST_WORDS:,} words")
    return done


def _choices(text: str) -> list[str]:
    found = _BRACES.search(text)
    assert found
    if found[3] is None:
        low, high = int(found[1]), int(found[2])
        step, width = 1 if low <= high else -1, len(found[1]) * found[1].startswith("0")
        items = [f"{i:0{width}d}" for i in range(low, high + step, step)[: _MOST_WORDS + 1]]
    else:
        items = found[3].split(",")
    return [text[: found.start()] + item + text[found.end() :] for item in items]


def _evaluate(node: ast.expr) -> int:
    match node:
        case ast.Constant(int(value)):
            return value
        case ast.UnaryOp(sign, operand):
            return int(_OPERATORS[type(sign)](_evaluate(operand)))
        case ast.BinOp(left, sign, right):
            return int(_OPERATORS[type(sign)](_evaluate(left), _evaluate(right)))
        case ast.Compare(left, [sign], [right]):
            return int(_OPERATORS[type(sign)](_evaluate(left), _evaluate(right)))
    raise SyntaxError
