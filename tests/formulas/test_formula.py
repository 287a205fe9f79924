"""Formulas by themselves: results, quality, and what is refused."""

import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.formulas.formula import Formula
from gateway.formulas.parser import MAX_DEPTH, MAX_LENGTH
from gateway.points.calculated import read_formula
from gateway.points.roles import role_named
from gateway.rules.model import Validity

VALID, HELD, SUSPECT, NOTVALID = Validity
VALUES = {"a": 120.0, "b": 80.5, "zero": 0.0, "word": float(0x2_00B4), "hsl": 300.0, "status": "ON"}


def calculate(text, role="", values=VALUES, **validities):
    impaired = {role_named(name): (v, f"is {v.name}") for name, v in validities.items() if v}
    given = {role_named(n): None if validities.get(n) is NOTVALID else v for n, v in values.items()}
    return read_formula(text).calculate(given, impaired, role)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a + b - 0.5", 200),
        ("-a + 2 * (b - .5) / 4", -80),
        ("MIN(a, b, MPC)", 80.5),
        ("max(a - hsl, 0) + abs(b - a)", 39.5),
        ("1e-3 * a", 0.12),
        ("bit(word, 17) + 2 * bit(word, 16)", 1),
        ("bits(word, 4, 7)", 0xB),
        ("bits(-2, 0, 15)", 0xFFFE),
        ("word == 0x200B4", 1),
        ("b < a <= 120", 1),
        ("b < a < 120", 0),
        ("a and b", 1),
        ("zero or not a", 0),
        ("a not in (1, 120)", 0),
        ("a in [120]", 1),
        ("a in (120)", 1),
        ("1if zero else 2", 2),
        ("a if status in (ON, onreg) else 0", 120),
        ("OUT IF bit(word, 3) ELSE\n  ON IF status != OFF ELSE OFF", "ON"),
        ("first(status, OUT)", "ON"),
    ],
)
def test_results(text, value):
    assert calculate(text)[:3] == (value, VALID, None)


@pytest.mark.parametrize(
    ("text", "validities", "result"),
    [
        ("a + b", {"a": HELD, "b": SUSPECT}, (200.5, SUSPECT, "b: is SUSPECT")),
        ("a + b", {"a": SUSPECT, "b": NOTVALID}, (None, NOTVALID, "b: is NOTVALID")),
        ("min(a, b)", {"a": NOTVALID}, (None, NOTVALID, "a: is NOTVALID")),
        ("zero * a", {"a": SUSPECT}, (0, SUSPECT, "a: is SUSPECT")),
        ("a if hsl else b", {"b": NOTVALID}, (120, VALID, None)),
        ("a if hsl else b", {"hsl": HELD}, (120, HELD, "hsl: is HELD")),
        ("zero and a", {"a": NOTVALID}, (0, VALID, None)),
        ("a or b", {"a": NOTVALID}, (None, NOTVALID, "a: is NOTVALID")),
        ("first(a, b)", {"b": NOTVALID}, (120, VALID, None)),
        ("first(a, b)", {"a": HELD}, (80.5, VALID, None)),
        ("first(a, b, hsl)", {"a": NOTVALID, "b": HELD, "hsl": HELD}, (80.5, HELD, "b: is HELD")),
        ("first(a, b)", {"a": NOTVALID, "b": NOTVALID}, (None, NOTVALID, "a: is NOTVALID")),
        ("first(a / zero, b)", {}, (80.5, VALID, None)),
        ("a / zero", {}, (None, NOTVALID, "division by zero")),
        ("bit(b, 0)", {}, (None, NOTVALID, "80.5 is not a word of bits")),
        ("bit(1e17, 0)", {}, (None, NOTVALID, "1e+17 is not a word of bits")),
        ("min(a, 1 / 1e-200 / 1e-200)", {}, (None, NOTVALID, "overflow")),
        ("1e20 * 1e20", {}, (None, NOTVALID, "1e+40 is not a measurement")),
    ],
)
def test_quality_is_the_worst_of_what_was_really_used(text, validities, result):
    assert calculate(text, **validities)[:3] == result


def test_a_result_must_be_possible_for_its_role():
    assert calculate("b - a", "ramp_up")[:3] == (None, NOTVALID, "a ramp rate is never negative")


def test_a_formula_with_its_numbers():
    values = {"signal:a": -1.5, "signal:e3": None, "status": "ON"}
    formula = read_formula("A - e3 * 1e3 if status == ON else 0")
    assert formula.with_numbers(values) == "(-1.5) - ? * 1e3 if ON == ON else 0"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", '"\'" is not allowed'),
        ("a.real", "'.' is not allowed"),
        ("a # - b", "'#' is not allowed"),
        ("a \u2212 b", "'\u2212' is not allowed"),
        ("a = 1", "compare with =="),
        ("signal:a", "write a signal's name alone"),
        ("a ** 2", "'a ** 2' is not allowed"),
        ("a // 2", "'a // 2' is not allowed"),
        ("a[0]", "'a[0]' is not allowed"),
        ("a is b", "'a is b' is not allowed"),
        ("[a for a in b]", "is not allowed"),
        ("min(*a, b)", "'*a' is not allowed"),
        ("mni(a, b)", "unknown function 'mni'; did you mean 'min'?"),
        ("a +", "cannot be read: invalid syntax"),
        ("(a", "'(' was never closed"),
        ("a if b", "expected 'else'"),
        ("0,5 * a", "takes a decimal point"),
        ("min(a, 1,000)", "is a comma stray?"),
        ("1e999", "1e+30 or more"),
        ("hdl - 1", "hdl is neither an input nor a signal"),
        ("status + 1", "'status' is a status, where a number belongs"),
        ("status > OFF", "'status' is a status, where a number belongs"),
        ("1 if ON else 0", "'ON' is a status, where a number belongs"),
        ("status in (3, 4)", "mixes a status with a number"),
        ("ON if a else 0", "'ON if a else 0' mixes a status with a number"),
        ("bit(a)", "should be bit(x, n)"),
        ("bit(a, b)", "'b' is not the number of a bit, from 0 to 52"),
        ("bit(a, 53)", "from 0 to 52"),
        ("bits(a, 7, 4)", "the lowest bit first"),
        ("a" * (MAX_LENGTH + 1), "longer than the limit of 1,000 characters"),
        ("+".join("a" * (MAX_DEPTH + 1)), "deeper than the limit of 50 levels"),
        ("-" * 999 + "a", "deeper than the limit of 50 levels"),
        ("(" * 400 + "a" + ")" * 400, "deeper than the limit of 50 levels"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(ValueError) as refusal:
        read_formula(text)
    assert cause in str(refusal.value)


def test_a_sum_as_deep_as_the_limit():
    assert calculate("+".join("a" * MAX_DEPTH)).value == 6_000


PIECES = (
    *VALUES, "ON", "OFF", "1", "0", "2.5", "1e29", "0x1F", "010", "1_0", "1j", *"+-*/(),,()<>[]",
    "==", "!=", "**", "if", "else", "and", "or", "not", "in", "is", "for", "lambda", "await",
    "yield", "True", "None", "min(", "max(", "abs(", "bit(", "bits(", "first(", *"'\\\0\n.:é\ud800",
)  # fmt: skip


def random_formula(chance, depth=3):
    if not depth or chance.random() < 0.15:
        return chance.choice(["a", "b", "zero", "word", "hsl", "2"])
    shape = chance.choice([
        "{} + {}", "{} - {}", "{} * {}", "{} / {}", "{} < {}", "{} == {}", "{} and {}", "{} or {}",
        "not {}", "{} in ({}, {})", "{} if {} else {}", "min(-{}, {})", "max(+{}, {})", "abs({})",
        "bit({}, 2)", "first(+{}, {}, a)",
    ])  # fmt: skip
    return f"({shape.format(*(random_formula(chance, depth - 1) for _ in range(3)))})"


@pytest.mark.filterwarnings("error")
def test_any_text_gives_a_result_or_a_short_plain_refusal():
    chance, results = random.Random(1), 0
    for _ in range(6_000):
        pieces = random_formula(chance, 2).split()
        for _ in range(chance.randrange(4)):
            at = chance.randrange(len(pieces) + 1)
            pieces[at : at + chance.randrange(3)] = [chance.choice(PIECES)]
        try:
            formula = read_formula(chance.choice(("", " ", " ", " ")).join(pieces))
        except ValueError as error:
            assert type(error) is ValueError and str(error).isprintable() and len(str(error)) < 200
            continue
        values = {role: "ON" if role == "status" else 3.0 for role in formula.roles}
        value, validity, cause, _ = formula.calculate(values, {})
        assert (value is None) == (validity is NOTVALID) == bool(cause)
        assert value is None or type(value) is (str if formula.gives_status else float)
        assert formula.value(values, "") == value
        results += 1
    assert 1_000 < results < 5_000


@given(
    st.text() | st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=600).map("".join)
)
def test_any_characters_give_a_formula_or_a_short_plain_refusal(text):
    try:
        formula = read_formula(text)
    except ValueError as error:
        assert type(error) is ValueError and str(error).isprintable() and len(str(error)) < 700
    else:
        assert len(formula.text) <= MAX_LENGTH


@pytest.mark.parametrize("shape", ["first({}, a)", "min({}, a)", "(a < {} < b)", "(a in ({}, b))"])
def test_work_grows_only_as_the_text_does(shape):
    """No term is parsed or calculated twice, however deep it lies."""
    text, names, reads = "a", [], []
    for _ in range(MAX_DEPTH // 2 - 1):
        text = shape.format(text)

    class Counted(dict):
        def __getitem__(self, role):
            reads.append(role)
            return 1.0

    formula = Formula(text, lambda name: names.append(name) or name)
    formula.calculate(Counted(), dict.fromkeys("ab", (Validity.SUSPECT, "doubted")))
    assert 0 < len(reads) <= len(names) == len(re.findall(r"\b[ab]\b", text))


def test_two_numbers_are_taken_where_the_comma_cannot_be_a_decimal_one():
    assert calculate("min(a, 100, 90)").value == 90


def test_a_result_is_never_better_than_any_operand_that_could_change_it():
    chance, names, telling = random.Random(2), ["a", "b", "zero", "word", "hsl"], 0
    for _ in range(1_500):
        text = random_formula(chance)
        validities = {name: chance.choice([VALID, VALID, *Validity]) for name in names}
        result = calculate(text, **validities)
        worse = [name for name in names if validities[name] > result.validity]
        assert not {*map(role_named, worse)} & {*result.used}
        # Under first(), a poor operand can still decide which choice has no value at all.
        if worse and "first" not in text:
            other = VALUES | {name: chance.choice([0.0, -7.0, 1e3]) for name in worse}
            assert calculate(text, values=other).value == result.value
            telling += 1
    assert telling > 200
