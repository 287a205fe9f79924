"""How a Resource's limits came about, formula by formula, for a person to check.

Only the wording is here. Every value is the one that the edition or `evaluate` gives, and tests
hold each text to its value.
"""

import ast
import operator
import re
from collections.abc import Mapping
from math import isnan, nan
from typing import NamedTuple

from gateway.rules.editions import rulebook
from gateway.rules.editions.base import OURS, SEEN, Formula
from gateway.rules.evaluation import evaluate
from gateway.rules.guards import Reason
from gateway.rules.model import Kind, Resource, Rules, Validity
from gateway.rules.storage import SOC_MARGIN, margin_formula
from gateway.rules.telemetry import ROLES, Telemetry

NOTVALID = Validity.NOTVALID.name
_SYMBOL = re.compile(r"(?P<operator>[-+*] )?\b(?P<name>[A-Za-z_]+)\b(?!\()")
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


class Equation(NamedTuple):
    """`limit` = `formula` = `filled` = `value`, which is None where `filled` holds NOTVALID."""

    limit: str
    formula: str
    filled: str
    value: float | None
    # The Protocol paragraph, or the guard's reason and standing.
    source: str
    # The term of a min or max that gave the value. Of equal terms, the first.
    bound: str | None


def derive(resource: Resource, t: Telemetry, rules: Rules) -> list[Equation]:
    """The steps in the order of calculation. The last for each limit is what is published."""
    symbols, book = _symbols(t, rules), rulebook(rules)
    calculated, published = book.calculate(resource, t, rules), evaluate(resource, t, rules)
    steps = []
    for formula in book.formulas(resource, t):
        step = _step(formula, symbols, getattr(calculated, formula[0]))
        symbols[step.limit.upper()] = nan if step.value is None else step.value
        steps.append(step)
    if calculated.hdl is not None and published.reason is not Reason.FORMULA:
        text, standing = _guard(published.reason, resource, t, rules, symbols)
        for limit in ("hdl", "ldl"):
            formula = limit, text, f"guard {published.reason}: {standing}"
            steps.append(_step(formula, symbols, getattr(published, limit)))
    if book.has_margin(resource, t):
        steps.append(_step((SOC_MARGIN, margin_formula(t), SEEN), symbols, published.soc_margin))
    return steps


def _guard(
    reason: Reason, resource: Resource, t: Telemetry, rules: Rules, symbols: Mapping[str, float]
) -> tuple[str, str]:
    """What a guard makes of both limits, and its standing."""
    book = rulebook(rules)
    raised = resource.kind is Kind.GENERATION and t.net_mw < book.least_generation_mw
    held = "max(P, 0)" if raised else "P"
    rate = book.rate_down(resource).replace("sdramp", "SDRAMP")
    floor = f"P - 5 * {rate}"
    match reason:
        case Reason.STATUS_CONFLICT if isnan(symbols[rate]) or t.lost(["others_online"]):
            return "P", OURS
        case Reason.STATUS_CONFLICT:
            return f"max({floor}, 0)", SEEN if t.status == "OFF" else OURS
        case Reason.OFFLINE:
            return "0", OURS if t.idle_configuration else SEEN
        case Reason.BAD_TELEMETRY if rules.guards:
            return held, "partly ours" if t.lost(["hsl", "lsl", "status"]) else OURS
        case Reason.INCONSISTENT:
            return held, SEEN if held == "P" else "partly ours"
        case Reason.CROSSED:
            zero = ", 0" if resource.kind is Kind.GENERATION else ""
            return f"max(HDL, min(LDL, {floor}){zero})", OURS
    return NOTVALID, OURS


def _symbols(t: Telemetry, rules: Rules) -> dict[str, float]:
    symbols = {role: getattr(t, role) for role in ROLES}
    symbols.update(P=t.net_mw, HSL=t.hsl, LSL=t.lsl, MPC=t.hsl, LPC=t.lsl, REGP=rules.factors.regp)
    return symbols | {"RAMPRATE": nan, NOTVALID: nan}


def _step(formula: Formula, symbols: Mapping[str, float], value: float | None) -> Equation:
    def fill(found: re.Match[str]) -> str:
        number, before = symbols[found["name"]], found["operator"] or ""
        # Seven digits are all that a float32 holds. More would show only its residue.
        text = NOTVALID if isnan(number) else f"{number + 0.0:.7g}"
        return f"{before}({text})" if before and number < 0 else before + text

    limit, text, source = formula
    filled = _SYMBOL.sub(fill, text)
    if NOTVALID in filled:
        return Equation(limit, text, filled, None, source, None)
    tree = ast.parse(text, mode="eval").body
    bound = ast.unparse(_solve(tree, symbols)[1]) if isinstance(tree, ast.Call) else None
    return Equation(limit, text, filled, value, source, bound)


def _solve(node: ast.expr, symbols: Mapping[str, float]) -> tuple[float, ast.expr]:
    """The value of one of our formulas, and the innermost term of a min or max that gives it."""
    match node:
        case ast.Call(ast.Name(function), terms):
            choose = min if function == "min" else max
            return choose((_solve(term, symbols) for term in terms), key=operator.itemgetter(0))
        case ast.BinOp(left, op, right):
            return _OPERATORS[type(op)](_solve(left, symbols)[0], _solve(right, symbols)[0]), node
        case ast.Name(name):
            return symbols[name], node
    return ast.literal_eval(node), node
