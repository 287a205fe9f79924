"""How a Resource's limits came about, formula by formula, for a person to check.

Only the wording is here. Every value is the one that `calculate` or `evaluate` gives, and tests
hold each text to its value.
"""

import ast
import operator
import re
from collections.abc import Iterator, Mapping
from math import isnan, nan
from typing import NamedTuple

from gateway.rules.evaluation import evaluate
from gateway.rules.guards import Reason
from gateway.rules.limits import calculate, deploying_rrs, limited_by_forecast
from gateway.rules.model import Edition, Kind, Resource, Rules, Validity
from gateway.rules.telemetry import ROLES, Telemetry

NOTVALID = Validity.NOTVALID.name
_SEEN, _OURS, _RTCB = "seen in ERCOT's data", "ours", "6.5.7.2 under RTC+B"
_RESERVED_UP = "(rrs_schedule + regup + nonspin_schedule)"
_SYMBOL = re.compile(r"(?P<operator>[-+*] )?\b(?P<name>[A-Za-z_]+)\b(?!\()")
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


class Step(NamedTuple):
    """`limit` = `formula` = `filled` = `value`, which is None where `filled` holds NOTVALID."""

    limit: str
    formula: str
    filled: str
    value: float | None
    # The Protocol paragraph, or the guard's reason and standing.
    source: str
    # The term of a min or max that gave the value. Of equal terms, the first.
    bound: str | None


class _Formula(NamedTuple):
    limit: str
    text: str
    source: str


def derive(resource: Resource, t: Telemetry, rules: Rules) -> list[Step]:
    """The steps in the order of calculation. The last for each limit is what is published."""
    symbols = _symbols(t, rules)
    calculated, published = calculate(resource, t, rules), evaluate(resource, t, rules)
    steps = []
    for formula in _formulas(resource, t, rules):
        step = _step(formula, symbols, getattr(calculated, formula.limit))
        symbols[step.limit.upper()] = nan if step.value is None else step.value
        steps.append(step)
    if calculated.hdl is not None and published.reason is not Reason.FORMULA:
        text, standing = _guard(published.reason, resource, t, rules, symbols)
        for limit in ("hdl", "ldl"):
            formula = _Formula(limit, text, f"guard {published.reason}: {standing}")
            steps.append(_step(formula, symbols, getattr(published, limit)))
    return steps


def _formulas(resource: Resource, t: Telemetry, rules: Rules) -> Iterator[_Formula]:
    if rules.edition is Edition.RTCB:
        source = _SEEN if resource.kind is Kind.LOAD else _RTCB
        hdl, ldl = _rtcb(resource, t)
        yield _Formula("hdl", hdl, source)
        yield _Formula("ldl", ldl, source)
        return
    nprr119 = rules.edition is Edition.NPRR119
    if resource.is_load and not nprr119:
        yield _Formula("hasl", "max(LPC, MPC - regdown)", "6.5.7.2(9)")
        yield _Formula("lasl", f"min(HASL, LPC + {_RESERVED_UP})", "6.5.7.2(10)")
        return
    yield _Formula("lasl", "LSL + regdown", "6.5.7.2(4)")
    yield _Formula("hasl", f"max(LASL, HSL - {_RESERVED_UP})", "6.5.7.2(3)")
    if resource.is_load:
        return
    regp = "" if nprr119 else " * REGP"
    ldl = "max(P - 5 * SDRAMP, LASL)"
    yield _Formula("suramp", f"{_ramp_rate(t)} - regup{regp} / 5", "6.5.7.2(5)")
    yield _Formula("sdramp", f"ramp_down - regdown{regp} / 5", "6.5.7.2(6)")
    yield _Formula("hdl", "min(P + 5 * SURAMP, HASL)", "6.5.7.2(7)")
    yield _Formula("ldl", f"min({ldl}, HSL)" if nprr119 else ldl, "6.5.7.2(8)")


def _ramp_rate(t: Telemetry) -> str:
    if isnan(t.rrs - t.rrs_schedule):
        return "RAMPRATE"  # Nothing tells which of the two rates applies.
    return "emergency_ramp" if deploying_rrs(t) else "ramp_up"


def _rtcb(resource: Resource, t: Telemetry) -> tuple[str, str]:
    hdl, ldl = "min(P + 5 * ramp_up, HSL)", "max(P - 5 * ramp_down, LSL)"
    match resource.kind, t.status:
        case Kind.LOAD, _:
            return "P", "P"
        case Kind.CONTROLLABLE_LOAD, _:
            return "min(P + 5 * ramp_down, MPC)", "max(P - 5 * ramp_up, LPC)"
        case Kind.STORAGE, "ONHOLD":
            return "0", "0"
        case Kind.STORAGE, "ONTEST":
            return "max(min(P, HSL), LSL)", "max(min(P, HSL), LSL)"
        case Kind.STORAGE, _:
            return hdl, ldl
        case _, "SHUTDOWN":
            return "P - 5 * ramp_down", ldl
    if limited_by_forecast(resource, t):
        hdl = "min(P + 5 * ramp_up, forecast_mw)"
    return hdl, "P + 5 * ramp_up" if t.status == "STARTUP" else ldl


def _guard(
    reason: Reason, resource: Resource, t: Telemetry, rules: Rules, symbols: Mapping[str, float]
) -> tuple[str, str]:
    """What a guard makes of both limits, and its standing."""
    rate = "ramp_up" if resource.kind is Kind.CONTROLLABLE_LOAD else "ramp_down"
    rate = rate if rules.edition is Edition.RTCB else "SDRAMP"
    floor = f"P - 5 * {rate}"
    match reason:
        case Reason.STATUS_CONFLICT if isnan(symbols[rate]):
            return "P", _OURS
        case Reason.STATUS_CONFLICT:
            return f"max({floor}, 0)", _SEEN if t.status == "OFF" else _OURS
        case Reason.OFFLINE:
            return "0", _SEEN
        case Reason.BAD_TELEMETRY if rules.guards:
            seen = t.validity(["hsl", "lsl", "status"]) is Validity.NOTVALID
            return "P", _SEEN if seen else _OURS
        case Reason.INCONSISTENT:
            return "P", _SEEN
        case Reason.CROSSED:
            zero = ", 0" if resource.kind is Kind.GENERATION else ""
            return f"max(HDL, min(LDL, {floor}){zero})", _OURS
    return NOTVALID, _OURS


def _symbols(t: Telemetry, rules: Rules) -> dict[str, float]:
    symbols = {role: getattr(t, role) for role in ROLES}
    symbols.update(P=t.net_mw, HSL=t.hsl, LSL=t.lsl, MPC=t.hsl, LPC=t.lsl, REGP=rules.factors.regp)
    return symbols | {"RAMPRATE": nan, NOTVALID: nan}


def _step(formula: _Formula, symbols: Mapping[str, float], value: float | None) -> Step:
    def fill(found: re.Match[str]) -> str:
        number, before = symbols[found["name"]], found["operator"] or ""
        # Seven digits are all that a float32 holds. More would show only its residue.
        text = NOTVALID if isnan(number) else f"{number + 0.0:.7g}"
        return f"{before}({text})" if before and number < 0 else before + text

    limit, text, source = formula
    filled = _SYMBOL.sub(fill, text)
    if NOTVALID in filled:
        return Step(limit, text, filled, None, source, None)
    tree = ast.parse(text, mode="eval").body
    bound = ast.unparse(_solve(tree, symbols)[1]) if isinstance(tree, ast.Call) else None
    return Step(limit, text, filled, value, source, bound)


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
