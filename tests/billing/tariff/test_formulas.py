from fractions import Fraction as F

import pytest
from hypothesis import given
from hypothesis import strategies as st

from billing.tariff.formula import FormulaError
from billing.tariff.formula_parser import parse_formula


def value_of(text):
    return parse_formula(text).evaluate(lambda name: {"L": F(3), "L0": F(2), "previous(L)": F(7)}.get(str(name), F(1)))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1 + 0.2", "0.3"),
        ("1/3 * 3", "1"),
        ("10 - 4 - 3", "3"),
        ("12 / 3 / 2", "2"),
        ("-2^2 + 2^(-1)", "-3.5"),
        ("46,00 × (0,2 + 0,4 · L/L₀)", "36.8"),
        ("7,000 x [0,5 − 0,25]", "1.75"),
        ("2.417,00 : 2", "1208.5"),
        ("0.4 L/L0 + 2 (1 + 1)", "4.6"),
        ("30 % * 10 + 50% L", "4.5"),
        ("min(L, 2,5, 4) + max(0,5; L)", "5.5"),
        ("round(L/7, 2)", "0.43"),
        ("round(L/L0,0)", "2"),
        ("round(-2.5, 0) + round(1.005, 2)", "-1.99"),
        ("cut(1.999, 2) + cut(-0.019, 2)", "1.98"),
        ("ceil(1.01) + floor(1.99)", "3"),
        ("L / previous(L)", "3/7"),
    ],
)
def test_exact_values(text, value):
    assert value_of(text) == F(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", '"\'" at character 12'),
        ("eval(1)", "no function eval"),
        ("L.real", '"." at character 2'),
        ("9 ** 9", r'"\*\*"'),
        ("AP = 1", "right of the equals sign"),
        ("1 if L else 2", "stands at character"),
        ("1e5", '"e5" stands'),
        ("1 000", '"000" stands'),
        ("1/2 L", '"L" stands'),
        ("(1 + 2", "closing bracket"),
        ("1 +", "ends where a number"),
        ("", "ends where a number"),
        ("168,339 - L", "Write 168339 or 168.339"),
        ("0,5 * 168.339", "decimal comma and 168.339 a decimal point"),
        ("min(L,1,2)", "could separate arguments"),
        ("round(L/7,2)", "takes 2 arguments, not 1. A comma between two digits"),
        ("round(L, L0)", "number of places"),
        ("round(L, 99)", "number of places"),
        ("previous(L + 1)", "one name"),
        ("previous(", "one name"),
        ("1/(L - 3)", "divides by zero"),
        ("2^0.5", "whole number"),
        ("9^999", "whole number"),
        ("(999999^200)^200", "too large"),
        ("1" * 16, "15 digits"),
        ("(" * 21 + "1" + ")" * 21, "20 brackets deep"),
        ("1+" * 500 + "1", "limit is 1000"),
    ],
)
def test_anything_else_is_refused_with_its_cause(text, cause):
    with pytest.raises(FormulaError, match=cause):
        value_of(text)


def test_the_longest_formula_needs_no_deep_recursion():
    assert value_of("1+" * 499 + "1") == 500


@given(
    st.lists(st.sampled_from([*"()+-*/^,;%. 019Lx", "min(", "round(", "previous(", "0,5"]), max_size=12).map("".join)
)
def test_whatever_is_accepted_means_the_same_as_it_is_printed(text):
    try:
        value = value_of(text)
    except FormulaError:
        return
    assert value_of(parse_formula(text).written()) == value
