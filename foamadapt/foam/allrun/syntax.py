"""The grammar of shell scripts: POSIX, and the parts of bash that are common in a case's scripts.

tree-sitter-bash is not used: it joins a line that starts with `\\cp` to the line before.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

MAX_DEPTH = 40
SKIP = "# foamadapt: skip"

_BLANKS = re.compile(r"(?:[ \t]|\\\n)*(?:#[^\n]*)?")
_BARE = re.compile(r"[^\s;&|<>()]+")
_ENDERS = ("then", "elif", "else", "fi", "do", "done", "esac", "}")
_REDIRECT = re.compile(r"(\d?|&)(<<<|<<-?|>>|>\||[<>]&?)(?!\()")
_ASSIGNMENT = re.compile(r"([A-Za-z_]\w*)(\+?)=")
_FUNCTION = re.compile(r"function[ \t]+([\w.:-]+)(?:[ \t]*\(\))?|([\w.:-]+)[ \t]*\([ \t]*\)")
_PARAMETER = re.compile(r"(#(?!\}))?([A-Za-z_]\w*|\d+|[@*#?$!-])?(?:\[([^]]*)\])?")
_OPERATOR = re.compile(r":?[-=?+]|%%?|##?|//?|[^}]?")
_MARK = re.compile(r"[^\n]*#[ \t]*foamadapt:?[ \t]*skip", re.IGNORECASE)


@dataclass(frozen=True)
class Site:
    """Where a command stands. It is `marked` if its line ends in the comment `SKIP`."""

    script: str
    line: int
    text: str
    marked: bool = False

    def __str__(self) -> str:
        return f"{self.script}, line {self.line}: `{self.text}`"


class ScriptError(Exception):
    """Why a line cannot be followed."""


class ParseError(ScriptError):
    def __init__(self, reason: str, site: Site, rest: str) -> None:
        super().__init__(reason)
        self.site, self.rest = site, rest


@dataclass(frozen=True)
class Text:
    text: str
    quoted: bool


@dataclass(frozen=True)
class Parameter:
    name: str
    quoted: bool
    length: bool = False
    index: str | None = None
    operator: str = ""
    operand: Word = ()


@dataclass(frozen=True)
class Substitution:
    body: Node
    quoted: bool


@dataclass(frozen=True)
class Arithmetic:
    word: Word
    quoted: bool


Word = tuple[Text | Parameter | Substitution | Arithmetic, ...]


@dataclass
class Redirect:
    """The `word` of a here-document is its text."""

    stream: str
    operator: str
    word: Word


@dataclass(frozen=True)
class Assignment:
    name: str
    appends: bool
    value: Word | list[Word]


@dataclass(frozen=True)
class Simple:
    site: Site
    words: list[Word]
    assignments: list[Assignment] = field(default_factory=list)
    redirects: list[Redirect] = field(default_factory=list)


@dataclass(frozen=True)
class Pipeline:
    commands: list[Node]
    negated: bool


@dataclass(frozen=True)
class AndOr:
    first: Node
    rest: list[tuple[str, Node]]


@dataclass(frozen=True)
class Block:
    commands: list[Node]
    subshell: bool = False


@dataclass(frozen=True)
class If:
    condition: Node
    then: Node
    otherwise: Node


@dataclass(frozen=True)
class For:
    site: Site
    name: str
    words: list[Word]
    body: Node


@dataclass(frozen=True)
class While:
    condition: Node
    body: Node
    step: Node


@dataclass(frozen=True)
class Case:
    site: Site
    word: Word
    arms: list[tuple[list[Word], Node]]


@dataclass(frozen=True)
class Function:
    name: str
    body: Node


@dataclass(frozen=True)
class Redirected:
    site: Site
    body: Node
    redirects: list[Redirect]


Node = Simple | Pipeline | AndOr | Block | If | For | While | Case | Function | Redirected


def parse(text: str, script: str) -> Iterator[Node]:
    """Yield a script's commands one by one: as in a shell, a later fault does not stop them."""
    parser = _Parser(text, script)
    while parser.newlines() < len(text):
        yield parser.line()


class _Parser:
    def __init__(self, text: str, script: str, first: int = 1, depth: int = 0) -> None:
        self._text, self._script, self._first, self._depth = text, script, first, depth
        self._at = self._began = 0
        self._counted = (0, first)
        self._documents: list[tuple[Redirect, str, bool]] = []

    def line(self) -> Node:
        self._began, commands = self._at, []
        while self._blanks() not in ("", "\n"):
            commands.append(self._and_or())
            if not self._take(";", "&") and self._blanks() not in ("", "\n"):
                raise self._fault(f"'{self._blanks()}' is out of place")
        self.newlines()
        return Block(commands)

    def newlines(self) -> int:
        while self._blanks() == "\n":
            self._at += 1
            while self._documents:
                self._document(*self._documents.pop(0))
        return self._at

    def _blanks(self) -> str:
        """Skip them, and return the next character."""
        self._match(_BLANKS)
        return self._text[self._at : self._at + 1]

    def _match(self, pattern: re.Pattern[str] | str) -> re.Match[str] | None:
        if found := re.compile(pattern).match(self._text, self._at):
            self._at = found.end()
        return found

    def _take(self, *signs: str) -> str:
        self._blanks()
        sign = next((x for x in signs if self._text.startswith(x, self._at)), "")
        self._at += len(sign)
        return sign

    def _keyword(self) -> str:
        self._blanks()
        return found[0] if (found := _BARE.match(self._text, self._at)) else ""

    def _expect(self, sign: str) -> None:
        self.newlines()
        if not self._take(sign):
            raise self._fault(f"'{sign}' is missing")

    def _site(self, start: int, end: int | None = None) -> Site:
        at, line = self._counted if self._counted[0] <= start else (0, self._first)
        self._counted = (start, line := line + self._text.count("\n", at, start))
        end = self._at if end is None else end
        shown = " ".join(self._text[start : min(end, start + 400)].replace("\\\n", " ").split())
        shown = "".join(x if x.isprintable() else "?" for x in shown)
        shown = shown if len(shown) <= 120 else shown[:117] + "..."
        return Site(self._script, line, shown, _MARK.match(self._text, end) is not None)

    def _fault(self, reason: str) -> ParseError:
        start = self._text.rfind("\n", 0, self._at) + 1
        start = start if self._at < len(self._text) else self._began
        site = self._site(start, (self._text + "\n").index("\n", start))
        return ParseError(reason, site, self._text[self._began :])

    def _deeper(self, step: int) -> None:
        self._depth += step
        if self._depth > MAX_DEPTH:
            raise self._fault(f"it nests over {MAX_DEPTH} deep")

    def _block(self, subshell: bool = False) -> Block:
        commands = []
        while self.newlines() < len(self._text) and self._keyword() not in _ENDERS:
            if self._text.startswith((")", ";;"), self._at):
                break
            commands.append(self._and_or())
            self._blanks()
            self._match(r";(?!;)|&")
        return Block(commands, subshell)

    def _and_or(self) -> Node:
        first, rest = self._pipeline(), []
        while operator := self._take("&&", "||"):
            self.newlines()
            rest.append((operator, self._pipeline()))
        return AndOr(first, rest) if rest else first

    def _pipeline(self) -> Node:
        self._blanks()
        self._match(r"time[ \t]+(?=[({])")
        negated = self._keyword() == "!" and bool(self._take("!"))
        commands = [self._command()]
        while self._blanks() and self._match(r"\|(?!\|)&?"):
            self.newlines()
            commands.append(self._command())
        return Pipeline(commands, negated) if negated or len(commands) > 1 else commands[0]

    def _command(self) -> Node:
        self._deeper(1)
        self._blanks()
        start, redirects = self._at, []
        if node := self._compound():
            while redirect := self._redirect():
                redirects.append(redirect)
        self._deeper(-1)
        if node and redirects:
            return Redirected(self._site(start), node, redirects)
        return node or self._simple()

    def _compound(self) -> Node | None:
        start, keyword = self._at, self._keyword()
        if found := self._match(_FUNCTION):
            self.newlines()
            return Function(found[1] or found[2], self._command())
        if self._take("(("):
            return self._calculation(start, self._arithmetic())
        if self._take("(") or (keyword == "{" and self._take("{")):
            block = self._block(subshell=keyword != "{")
            self._expect("}" if keyword == "{" else ")")
            return block
        if keyword not in ("if", "for", "while", "until", "case", "[["):
            return None
        self._take(keyword)
        if keyword in ("while", "until"):
            condition = Pipeline([self._block()], negated=keyword == "until")
            return While(condition, self._body(), Block([]))
        return {"if": self._if, "for": self._for, "case": self._case, "[[": self._test}[keyword]()

    def _if(self) -> Node:
        condition = self._block()
        self._expect("then")
        then = self._block()
        if self._take("elif"):
            self._deeper(1)
            otherwise = self._if()
            self._deeper(-1)
        else:
            otherwise = self._block() if self._take("else") else Block([])
            self._expect("fi")
        return If(condition, then, otherwise)

    def _for(self) -> Node:
        start = self._at - len("for")
        if self._take("(("):
            words = []
            for _ in range(2):
                words.append(self._word(";", quoted=True))
                self._closed("(;)")
            words.append(self._arithmetic())
            first, condition, step = (self._calculation(start, word) for word in words)
            return Block([first, While(condition, self._body(), step)])
        self._take(name := self._keyword())
        self.newlines()
        listed: list[Word] = [(Parameter("@", quoted=True),)]
        if self._take("in"):
            listed = []
            while self._blanks() and (word := self._word()):
                listed.append(word)
        return For(self._site(start), name, listed, self._body())

    def _body(self) -> Node:
        self._take(";")
        self._expect("do")
        body = self._block()
        self._expect("done")
        return body

    def _case(self) -> Node:
        start = self._at - len("case")
        self._blanks()
        word = self._word()
        arms: list[tuple[list[Word], Node]] = []
        site = self._site(start)
        self._expect("in")
        while self.newlines() < len(self._text) and self._keyword() != "esac":
            patterns: list[Word] = []
            while self._take("|" if patterns else "(") or not patterns:
                self._blanks()
                patterns.append(self._word())
            self._expect(")")
            arms.append((patterns, self._block()))
            self._take(";;")
        self._expect("esac")
        return Case(site, word, arms)

    def _test(self) -> Node:
        start = self._at - len("[[")
        words: list[Word] = [(Text("[[", True),)]
        while self.newlines() < len(self._text) and self._keyword() != "]]":
            sign = self._take("&&", "||", *"()<>|&;")
            words.append((Text(sign, True),) if sign else self._word())
        self._expect("]]")
        return Simple(self._site(start), words)

    def _calculation(self, start: int, word: Word) -> Node:
        return Simple(self._site(start), [(Text("let", True),), (Text("", True), *word)])

    def _simple(self) -> Node:
        start = end = self._at
        words: list[Word] = []
        assignments, redirects = [], []
        while self._blanks():
            if redirect := self._redirect():
                redirects.append(redirect)
            elif not words and (found := self._match(_ASSIGNMENT)):
                value = self._array() if self._match(r"\(") else self._word()
                assignments.append(Assignment(found[1], bool(found[2]), value))
            elif word := self._word():
                words.append(word)
            else:
                break
            end = self._at
        if end == start or (len(words) == 1 and self._text[start:end] in _ENDERS):
            self._at = start
            raise self._fault(f"'{self._keyword() or self._blanks().strip()}' is out of place")
        return Simple(self._site(start, end), words, assignments, redirects)

    def _array(self) -> list[Word]:
        words = []
        while self.newlines() < len(self._text) and (word := self._word()):
            words.append(word)
        self._expect(")")
        return words

    def _redirect(self) -> Redirect | None:
        self._blanks()
        if not (found := self._match(_REDIRECT)):
            return None
        self._blanks()
        redirect = Redirect(found[1], found[2], self._word())
        if not redirect.word:
            raise self._fault(f"'{found[2]}' leads nowhere")
        if found[2] in ("<<", "<<-"):
            texts = [part for part in redirect.word if isinstance(part, Text)]
            end = "".join(part.text for part in texts)
            self._documents.append((redirect, end, any(part.quoted for part in texts)))
        return redirect

    def _document(self, redirect: Redirect, end: str, literal: bool) -> None:
        site, lines = self._site(self._at), []
        while self._at < len(self._text) and (found := self._match(r"([^\n]*)\n?")):
            line = found[1].lstrip("\t" * (redirect.operator == "<<-"))
            if line == end:
                break
            lines.append(line + "\n")
        body = _Parser(text := "".join(lines), self._script, site.line, self._depth)
        redirect.word = (Text(text, True),) if literal else body._word("", quoted=True)

    def _word(self, stops: str = " \t\n;&|<>()", quoted: bool = False) -> Word:
        """Read up to one of `stops`. With none it is a here-document, where quotes are plain."""
        self._deeper(1)
        parts: list[Text | Parameter | Substitution | Arithmetic] = []
        if not quoted and self._match(r"[<>]\("):
            self._block()
            self._expect(")")
            parts.append(Parameter("", quoted, operator="<( )"))
        plain = re.compile(rf"""(?s).[^{re.escape(stops)}\\'"`$]*""")
        while (sign := self._text[self._at : self._at + 1]) and sign not in stops:
            if found := self._match(r'\\([$`\\\n"])' if quoted else r"(?s)\\(.)"):
                kept = found[0] if found[1] == '"' and not stops else found[1].strip("\n")
                parts += [Text(kept, True)] * bool(kept)
            elif sign == "'" and not quoted:
                parts.append(Text(self._closed(r"'([^']*)'"), True))
            elif sign == '"' and stops:
                self._at += 1
                parts += self._word('"', quoted=True) or [Text("", True)]
                self._closed('(")')
            elif sign == "`":
                line = self._site(self._at).line
                inner = re.sub(r"\\([$`\\])", r"\1", self._closed(r"(?s)`((?:\\.|[^`\\])*)`"))
                body = _Parser(inner, self._script, line, self._depth)._block()
                parts.append(Substitution(body, quoted))
            elif sign == "$" and (part := self._dollar(quoted)):
                parts.append(part)
            elif found := self._match(plain):
                parts.append(Text(found[0], quoted))
        self._deeper(-1)
        return tuple(parts)

    def _closed(self, pattern: str) -> str:
        if found := self._match(pattern):
            return found[1]
        raise self._fault("a quote or a bracket is not closed")

    def _dollar(self, quoted: bool) -> Parameter | Substitution | Arithmetic | None:
        if self._match(r"\$\(\("):
            return Arithmetic(self._arithmetic(), quoted)
        if self._match(r"\$\("):
            body = self._block()
            self._expect(")")
            return Substitution(body, quoted)
        if self._match(r"\$\{"):
            name, operator = self._match(_PARAMETER), self._match(_OPERATOR)
            assert name and operator
            operand = self._word("}")
            self._closed(r"(\})")
            return Parameter(name[2] or "", quoted, bool(name[1]), name[3], operator[0], operand)
        if not quoted and self._match(r"\$'(?:\\.|[^'\\])*'"):
            return Parameter("", quoted, operator="$' '")
        found = self._match(r"\$([A-Za-z_]\w*|[\d@*#?$!-])")
        return Parameter(found[1], quoted) if found else None

    def _arithmetic(self) -> Word:
        """Read up to the closing pair of brackets."""
        word, open_brackets = self._word("()", quoted=True), 0
        while open_brackets or not self._match(r"\)\)"):
            sign = self._closed(r"(\(|\))" if open_brackets else r"(\()")
            open_brackets += 1 if sign == "(" else -1
            word += (Text(sign, True), *self._word("()", quoted=True))
        return word
