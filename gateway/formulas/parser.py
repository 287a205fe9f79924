"""From a formula's text to its terms. Python's parser reads it, and nothing ever runs it.

simpleeval and asteval walk the tree anew for each result, and know neither quality nor statuses.
"""

import ast
import operator
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gateway.errors import quoted, unknown
from gateway.formulas import terms
from gateway.formulas.terms import Operator, Term
from gateway.rules.status import STATUSES

MAX_LENGTH, MAX_DEPTH = 1_000, 50
FUNCTIONS = ("min", "max", "abs", "bit", "bits", "first")
TOKEN = re.compile(
    r"0x[0-9a-f]+|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|(?P<name>[a-z_]\w*)|[<>=!]=|\*\*|//"
    r"|[-+*/(),<>\[\]]|(?P<stray>\S)",
    re.ASCII | re.IGNORECASE,
)

_LARGEST = 1e30
_TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"
_HINTS = {
    "=": "compare with ==",
    "&": "use and, or bit()",
    "|": "use or",
    ":": "write a signal's name alone",
}
_ARITHMETIC: dict[type, Operator] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
}  # fmt: skip
_UNARY: dict[type, Callable[[float], float]] = {
    ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: operator.not_,
}  # fmt: skip
_ORDER: dict[type, Operator] = {
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_EQUALITY: dict[type, Operator] = {ast.Eq: operator.eq, ast.NotEq: operator.ne}
_MEMBERSHIP: dict[type, Operator] = {
    ast.In: lambda value, values: value in values,
    ast.NotIn: lambda value, values: value not in values,
}


class Parsed(NamedTuple):
    term: Term
    is_status: bool = False


class Parser:
    """Its methods raise ValueError. `roles` collects the operands, by the names that they had."""

    def __init__(self, role_of: Callable[[str], str]) -> None:
        self._role_of = role_of
        self.roles: dict[str, str] = {}
        self._has_tight_comma = False

    def parse(self, text: str) -> Parsed:
        tree = _tree(text)
        self._has_tight_comma = bool(re.search(r"\b\d+,\d", text))
        if _depth(tree) > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        return self._any(tree)

    def _any(self, node: ast.expr) -> Parsed:
        match node:
            case ast.Constant(int(number) | float(number)):
                if number >= _LARGEST:
                    raise ValueError(f"has a number of {_LARGEST:g} or more")
                return Parsed(terms.constant(float(number)))
            case ast.Name(name) if name.upper() in STATUSES:
                return Parsed(terms.constant(name.upper()), is_status=True)
            case ast.Name(name):
                role = self.roles[name] = self._role_of(name)
                return Parsed(terms.operand(role), is_status=role == "status")
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return Parsed(terms.arithmetic(_ARITHMETIC[type(op)], *self._numbers(left, right)))
            case ast.UnaryOp(op, operand):
                return Parsed(terms.applied(_UNARY[type(op)], *self._numbers(operand)))
            case ast.BoolOp(op, parts):
                return Parsed(terms.logic(isinstance(op, ast.Or), self._numbers(*parts)))
            case ast.IfExp(condition, if_so, if_not):
                (test,) = self._numbers(condition)
                branches, is_status = self._alike(node, [if_so, if_not])
                return Parsed(terms.choice(test, *branches), is_status)
            case ast.Compare():
                return Parsed(self._comparison(node))
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(node, name, arguments)
            case ast.Tuple():
                raise ValueError("has a stray comma; a number takes a decimal point and no comma")
        raise ValueError(f"{_shown(node)} is not allowed")

    def _numbers(self, *nodes: ast.expr) -> list[Term]:
        parts = [self._any(node) for node in nodes]
        for node, part in zip(nodes, parts, strict=True):
            if part.is_status:
                raise ValueError(f"{_shown(node)} is a status, where a number belongs")
        return [part.term for part in parts]

    def _alike(self, whole: ast.expr, nodes: Sequence[ast.expr]) -> tuple[list[Term], bool]:
        """Terms that are all numbers or all statuses, and whether they are statuses."""
        parts = [self._any(node) for node in nodes]
        if len({part.is_status for part in parts}) > 1:
            raise ValueError(f"{_shown(whole)} mixes a status with a number")
        return [part.term for part in parts], parts[0].is_status

    def _comparison(self, node: ast.Compare) -> Term:
        kinds, sides = [type(op) for op in node.ops], [node.left, *node.comparators]
        if len(kinds) == 1 and kinds[0] in _MEMBERSHIP:
            members = sides[1].elts if isinstance(sides[1], ast.Tuple | ast.List) else sides[1:]
            (left, *right), _ = self._alike(node, [node.left, *members])
            return terms.comparison(left, [(_MEMBERSHIP[kinds[0]], terms.listed(right))])
        operators = _EQUALITY | _ORDER
        if not operators.keys() >= set(kinds):
            raise ValueError(f"{_shown(node)} is not allowed")
        is_ordered = not _ORDER.keys().isdisjoint(kinds)
        left, *right = self._numbers(*sides) if is_ordered else self._alike(node, sides)[0]
        return terms.comparison(left, [*zip(map(operators.__getitem__, kinds), right, strict=True)])

    def _call(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> Parsed:
        match name, arguments:
            case "abs", [number]:
                return Parsed(terms.applied(abs, *self._numbers(number)))
            case ("bit", [word, _]) | ("bits", [word, _, _]):
                lowest, highest = _bit(arguments[1]), _bit(arguments[-1])
                if lowest > highest:
                    raise ValueError(f"{_shown(node)} must give the lowest bit first")
                return Parsed(terms.bits(self._numbers(word)[0], lowest, highest))
            case "min" | "max" | "first", [_, _, *_]:
                # min(hsl, 1,000) would otherwise be 0, and min(hsl, 99,5) would be 5.
                numbers_given = sum(isinstance(argument, ast.Constant) for argument in arguments)
                if numbers_given > 1 and self._has_tight_comma:
                    raise ValueError(f"{_shown(node)} has two plain numbers; is a comma stray?")
                if name == "first":
                    choices, is_status = self._alike(node, arguments)
                    return Parsed(terms.first(choices), is_status)
                numbers = terms.listed(self._numbers(*arguments))
                return Parsed(terms.applied(min if name == "min" else max, numbers))
        if name not in FUNCTIONS:
            raise ValueError(unknown("function", name, FUNCTIONS))
        usage = {"abs": "x", "bit": "x, n", "bits": "x, lowest, highest"}.get(name, "a, b, ...")
        raise ValueError(f"{_shown(node)} should be {name}({usage})")


def _tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"is longer than the limit of {MAX_LENGTH:,} characters")
    tokens = list(TOKEN.finditer(text))
    if stray := next(filter(None, (token["stray"] for token in tokens)), None):
        hint = f"; {_HINTS[stray]}" if stray in _HINTS else ""
        raise ValueError(f"{quoted(stray)} is not allowed{hint}")
    try:
        # Python sees only our own tokens, so it meets no string, comment or attribute.
        return ast.parse(" ".join(token[0].lower() for token in tokens), mode="eval").body
    except (MemoryError, RecursionError):
        raise ValueError(_TOO_DEEP) from None
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise ValueError(_TOO_DEEP) from None
        cause = re.split(r"[.;] ", error.msg)[0]
        raise ValueError(f"{quoted(text)} cannot be read: {cause}") from None


def _depth(tree: ast.AST) -> int:
    depth, level = 0, [tree]
    while level:
        below = (child for node in level for child in ast.iter_child_nodes(node))
        depth, level = depth + 1, [c for c in below if not isinstance(c, ast.expr_context)]
    return depth


def _bit(node: ast.expr) -> int:
    if isinstance(node, ast.Constant) and type(node.value) is int and node.value < terms.BITS:
        return node.value
    raise ValueError(f"{_shown(node)} is not the number of a bit, from 0 to {terms.BITS - 1}")


def _shown(node: ast.expr) -> str:
    text = ast.unparse(node)
    return quoted(TOKEN.sub(lambda t: t[0].upper() if t[0].upper() in STATUSES else t[0], text))
