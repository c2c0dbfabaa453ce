"""Parses the part of MATLAB's language that case files use. Anything else is refused by its line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

_NUMBER = r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(
    rf"(?P<blank>[^\S\n]+|\.\.\.[^\n]*\n?|[%#][^\n]*)|(?P<number>{_NUMBER}[ij]?(?![\w]|\.\d))"
    r"|(?P<name>[A-Za-z]\w*)|(?P<sign>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^'<>~!&|=:,;.()\[\]{}\n])",
    re.ASCII,
)
_TEXT = re.compile(r"""'((?:[^'\n]|'')*)'|"((?:[^"\n]|"")*)\"""")
_PLAIN_ROW = re.compile(
    r"(?:[ \t]*+[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?(?![^\s;%]))++(?=[ \t]*[;%\n])", re.ASCII
)
_BLOCK_COMMENT = re.compile(r"\s*[%#]([{}])\s*")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_PRECEDENCE = (("||",), ("&&",), ("|",), ("&",), ("==", "~=", "!=", "<", "<=", ">", ">="), (":",), ("+", "-"),
               ("*", "/", ".*", "./"))  # fmt: skip
_ENDS = ("end", "endif", "endfor", "endfunction")
_UNSUPPORTED = ("while", "switch", "try", "parfor", "global", "persistent", "break", "continue")
_DISPLAY_COMMANDS = ("clc", "close", "format", "warning")


class Refusal(Exception):
    """What cannot be applied, and on which line, once that is known."""

    def __init__(self, reason: str, line: int = 0) -> None:
        super().__init__(reason)
        self.line = line


class _Token(NamedTuple):
    kind: str
    """`number`, `row`, `name`, `text`, `eof`, or the sign itself."""
    value: Any
    line: int
    after_blank: bool


@dataclass(frozen=True)
class Node:
    """An expression or a statement. The meaning of `parts` goes by `kind`; see `evaluation`."""

    kind: str
    parts: tuple[Any, ...]
    line: int


def parse(text: str) -> tuple[list[str], list[Node]]:
    """The names that the file's function returns, which a script has none of, and its statements."""
    return _Parser(list(_tokens(_without_block_comments(text)))).file()


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        mark = _BLOCK_COMMENT.fullmatch(line)
        if mark or depth:
            lines[number] = ""
        if mark:
            depth = max(depth + (1 if mark[1] == "{" else -1), 0)
    return "\n".join([*lines, ""])


def _tokens(text: str) -> Iterator[_Token]:
    position, line, blank, last = 0, 1, False, _Token("\n", "", 1, False)
    opened: list[_Token] = []
    while position < len(text):
        inside = opened[-1].kind if opened else ""
        follows_value = last.kind in ("number", "name", "text", ")", "]", "}", "'", ".'")
        is_transpose = text[position] == "'" and follows_value and not (blank and inside in ("[", "{"))
        if inside == "[" and last.kind == "\n" and (match := _PLAIN_ROW.match(text, position)):
            token = _Token("row", [float(x) for x in match[0].split()], line, blank)  # nearly all of a file
        elif not is_transpose and (match := _TEXT.match(text, position)):
            quote = match[0][0]
            token = _Token("text", match[0][1:-1].replace(quote * 2, quote), line, blank)
        elif not (match := _TOKEN.match(text, position)):
            raise Refusal(f"{text[position : position + 12].split()[0]!r} is not understood", line)
        elif match.lastgroup == "blank":
            position, line, blank = match.end(), line + match[0].endswith("\n"), True
            continue
        elif match.lastgroup == "number":
            digits = match[0].lower().replace("d", "e")
            value = float(digits[:-1]) * 1j if digits[-1] in "ij" else float(digits)
            token = _Token("number", value, line, blank)
        else:
            token = _Token("name" if match.lastgroup == "name" else match[0], match[0], line, blank)
        if token.kind in _CLOSERS:
            opened.append(token)
        elif token.kind in _CLOSERS.values() and (not opened or _CLOSERS[opened.pop().kind] != token.kind):
            raise Refusal(f"{token.kind} closes no bracket of its kind", line)
        yield token
        position, line, blank, last = match.end(), line + (token.kind == "\n"), False, token
    if opened:
        raise Refusal(f"{opened[-1].kind} is never closed, so the file may be cut short", opened[-1].line)
    yield from [_Token("eof", "the end of the file", line - 1, False)] * 2


class _Parser:
    def __init__(self, tokens: list[_Token]) -> None:
        self._tokens = tokens
        self._at = 0
        self._in_matrix = False

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def file(self) -> tuple[list[str], list[Node]]:
        self._skip_separators()
        outputs = []
        if is_function := self._is_word("function"):
            header = self._rest_of_statement(through_commas=True)
            names = [token.kind for token in header]
            outputs = [
                x.value for x in header[1 : names.index("=") if "=" in names else 1] if x.kind == "name"
            ]
        body = self._block()
        if is_function and self._is_word(*_ENDS):
            self._at += 1
            self._skip_separators()
        # A further function does nothing unless it is called, and a call is refused.
        if self._next.kind != "eof" and not self._is_word("function"):
            raise self._unexpected()
        for token, following in zip(self._tokens[self._at :], self._tokens[self._at + 1 :], strict=False):
            if token[:2] == ("name", "function") and following.kind != "eof":
                body.insert(0, Node("shadow", (self._function_name(token),), token.line))
        return outputs, body

    def _function_name(self, keyword: _Token) -> str:
        self._at = self._tokens.index(keyword)
        header = self._rest_of_statement(through_commas=True)
        kinds = [token.kind for token in header]
        return "".join(str(x.value) for x in header[kinds.index("=") + 1 if "=" in kinds else 1 :][:1])

    def _block(self) -> list[Node]:
        body = []
        self._skip_separators()
        while self._next.kind != "eof" and not self._is_word(*_ENDS, "else", "elseif", "function"):
            body.append(self._statement())
            if self._next.kind not in (";", ",", "\n", "eof") and not self._is_word(*_ENDS):
                raise self._unexpected()
            self._skip_separators()
        return body

    def _statement(self) -> Node:
        line = self._next.line
        if self._is_word(*_UNSUPPORTED):
            raise Refusal(f"`{self._next.value}` is not supported", line)
        if self._is_word("if"):
            return self._if()
        if self._is_word("for"):
            self._at += 1
            name = self._take("name").value
            self._take("=")
            loop = Node("for", (name, self._expression(), self._block()), line)
            self._take_end(line)
            return loop
        if self._tokens[self._at + 1].kind not in ("=", "(", "."):
            if self._is_word("return", "define_constants", "clear"):
                word, *rest = self._rest_of_statement()
                return Node(word.value, tuple(str(token.value) for token in rest), line)
            if self._is_word(*_DISPLAY_COMMANDS):
                self._rest_of_statement()
                return Node("nothing", (), line)
        target = self._expression()
        if self._next.kind != "=":
            return Node("show", (target,), line)
        self._at += 1
        return Node("assign", (target, self._expression()), line)

    def _if(self) -> Node:
        line, branches = self._next.line, list[tuple[Node, list[Node]]]()
        while self._is_word("elseif" if branches else "if"):
            self._at += 1
            branches.append((self._expression(), self._block()))
        if self._is_word("else"):
            self._at += 1
            branches.append((Node("constant", (1.0,), line), self._block()))
        self._take_end(line)
        return Node("if", tuple(branches), line)

    def _expression(self, level: int = 0) -> Node:
        if level == len(_PRECEDENCE):
            return self._unary()
        left = self._expression(level + 1)
        while self._next.kind in _PRECEDENCE[level] and not self._starts_an_element():
            sign = self._take(self._next.kind)
            right = self._expression(level + 1)
            if sign.kind != ":":
                left = Node("binary", (sign.kind, left, right), sign.line)
            elif self._next.kind == ":":
                self._at += 1
                left = Node("range", (left, right, self._expression(level + 1)), sign.line)
            else:
                left = Node("range", (left, Node("constant", (1.0,), sign.line), right), sign.line)
        return left

    def _starts_an_element(self) -> bool:
        """In a matrix, `1 -2` is two elements, and `1 - 2` and `1-2` are one."""
        sign, following = self._next, self._tokens[self._at + 1]
        return self._in_matrix and sign.kind in ("+", "-") and sign.after_blank and not following.after_blank

    def _unary(self, is_exponent: bool = False) -> Node:
        if self._next.kind in ("+", "-", "~", "!"):
            sign = self._take(self._next.kind)
            return Node("unary", (sign.kind, self._unary(is_exponent)), sign.line)
        node = self._operand()
        while not is_exponent and self._next.kind in ("^", ".^", "'", ".'"):
            sign = self._take(self._next.kind)
            if "^" in sign.kind:
                node = Node("binary", (sign.kind, node, self._unary(is_exponent=True)), sign.line)
            else:
                node = Node("unary", (sign.kind, node), sign.line)
        return node

    def _operand(self) -> Node:
        token = self._next
        if token.kind not in ("number", "text", "name", "(", "[", "{"):
            raise self._unexpected()
        self._at += 1
        if token.kind in ("number", "text"):
            return Node("constant", (token.value,), token.line)
        if token.kind in ("[", "{"):
            return self._matrix(token)
        if token.kind == "(":
            inner = self._arguments()
            if len(inner) != 1:
                raise Refusal("brackets should hold one expression", token.line)
            return inner[0]
        node = Node("name", (token.value,), token.line)
        while self._next.kind in ("(", ".") and not (self._in_matrix and self._next.after_blank):
            if self._take(self._next.kind).kind == "(":
                node = Node("index", (node, self._arguments()), token.line)
            else:
                node = Node("field", (node, self._take("name").value), token.line)
        return node

    def _arguments(self) -> list[Node]:
        outer, self._in_matrix, arguments = self._in_matrix, False, list[Node]()
        while self._next.kind != ")":
            if arguments:
                self._take(",")
            if self._next.kind == ":":
                arguments.append(Node("all", (), self._take(":").line))
            else:
                arguments.append(self._expression())
        self._at += 1
        self._in_matrix = outer
        return arguments

    def _matrix(self, opener: _Token) -> Node:
        outer, self._in_matrix = self._in_matrix, True
        rows: list[list[Node]] = [[]]
        while (token := self._next).kind != _CLOSERS[opener.kind]:
            if token.kind in (";", "\n"):
                rows.append([])
            elif token.kind == "row":
                rows[-1].append(Node("constant", (token.value,), token.line))
            elif token.kind == "~" and self._tokens[self._at + 1].kind in (",", "]"):
                rows[-1].append(Node("name", ("~",), token.line))
            elif token.kind != ",":
                if rows[-1] and not token.after_blank and self._tokens[self._at - 1].kind != ",":
                    raise self._unexpected()
                rows[-1].append(self._expression())
                continue
            self._at += 1
        self._at += 1
        self._in_matrix = outer
        return Node("matrix" if opener.kind == "[" else "cell", tuple(filter(None, rows)), opener.line)

    def _rest_of_statement(self, through_commas: bool = False) -> list[_Token]:
        start = self._at
        while self._next.kind not in ("\n", ";", "eof", "" if through_commas else ","):
            self._at += 1
        return self._tokens[start : self._at]

    def _skip_separators(self) -> None:
        while self._next.kind in (";", ",", "\n"):
            self._at += 1

    def _is_word(self, *words: str) -> bool:
        return self._next.kind == "name" and self._next.value in words

    def _take(self, kind: str) -> _Token:
        if self._next.kind != kind:
            raise self._unexpected()
        self._at += 1
        return self._tokens[self._at - 1]

    def _take_end(self, line: int) -> None:
        if not self._is_word(*_ENDS):
            raise Refusal("this block has no `end`", line)
        self._at += 1

    def _unexpected(self) -> Refusal:
        token = self._next
        found = "the end of the line" if token.kind == "\n" else repr(token.value)[:40]
        return Refusal(f"{found} is not expected here", token.line)
