"""Just enough MATLAB syntax to read data from a script without running it."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mwtlib.wording import refuse

_TOKEN = re.compile(
    r"""(?:"[^"]*"|(?<![\w.)\]}'])(?:'[^']*')+)"""  # a string, but no transpose of a value
    r"|(?P<unread>[%#].*|\.\.\..*\n)"  # a comment, or three dots with the end of their line
    r"|[\w \t]+|.|\n"
)
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[iI]nf|NaN|nan)", re.ASCII)
_LONGEST_FORMULA = 200
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "acos")}


@dataclass(frozen=True)
class Statement:
    """A statement with no comments. Its pieces are its lines, each with its number in the file."""

    pieces: tuple[tuple[int, str], ...]

    @property
    def line(self) -> int:
        return self.pieces[0][0]

    @property
    def text(self) -> str:
        return " ".join(piece for _, piece in self.pieces)


def statements(text: str, file: str) -> Iterator[Statement]:
    """Split a script at semicolons, commas and line ends outside brackets and strings."""
    pieces: list[tuple[int, str]] = []
    parts: list[str] = []  # of the current line, with those that it continues
    depth = 0
    for number, line in _outside_block_comments(text):
        for token in _TOKEN.finditer(f"{line}\n"):
            mark = " " if token["unread"] else token[0]
            depth += (mark in "([{") - (mark in ")]}")
            if depth < 0:
                refuse(file, f"{mark} closes nothing", "Remove it", number)
            if mark != "\n" and (depth or mark not in ";,"):
                parts.append(mark)
                continue
            if piece := " ".join("".join(parts).split()):
                pieces.append((number, piece))
            parts.clear()
            if depth == 0 and pieces:
                yield Statement(tuple(pieces))
                pieces.clear()
    if pieces or parts:
        row = pieces[0][0] if pieces else None
        refuse(file, "the file ends inside a statement", "Close its bracket", row=row)


def _outside_block_comments(text: str) -> Iterator[tuple[int, str]]:
    depth = 0
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip() in ("%{", "#{"):
            depth += 1
        elif depth and line.strip() in ("%}", "#}"):
            depth -= 1
        elif not depth:
            yield number, line


def matrix_rows(statement: Statement) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row of `name = [...]`."""
    last = len(statement.pieces) - 1
    for index, (number, piece) in enumerate(statement.pieces):
        if index == 0:
            piece = piece.partition("[")[2]
        if index == last:
            piece = piece.removesuffix("]")
        # `1 - 2` and `50 / 3` are one cell each, but `1 -2` is two.
        piece = re.sub(r" ?([*/^]) ?| ?([-+]) |(\() | (\))", r"\1\2\3\4", piece)
        for row in piece.split(";"):
            if cells := row.replace(",", " ").split():
                yield number, cells


def arithmetic(formula: str, variables: Mapping[str, float]) -> float | None:
    """The value of a number or a short formula, or None if it is anything else."""
    if _NUMBER.fullmatch(formula):
        return float(formula)
    # MATLAB reads a^b^c from the left and Python from the right.
    plain = re.fullmatch(r"[\w .+\-*/^()]+", formula, re.ASCII) and formula.count("^") < 2
    if not plain or len(formula) > _LONGEST_FORMULA or re.search(r"\b[\d.]+[a-df-z_]", formula):
        return None

    def value(node: Any) -> float:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name):
                return variables[name]
            case ast.UnaryOp(op=op, operand=operand):
                return _OPERATORS[type(op)](value(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                return _FUNCTIONS[name](value(argument))
        raise ValueError(formula)

    try:
        return value(ast.parse(formula.strip().replace("^", "**"), mode="eval").body)
    except (SyntaxError, ValueError, KeyError, ArithmeticError):
        return None
