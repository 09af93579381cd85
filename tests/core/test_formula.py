import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import LIQUID, changed, system_of

from omegafarm.core.errors import InputError
from omegafarm.core.potentials.expression import R
from omegafarm.core.potentials.formula import Formula


def custom(expression, **more):
    return changed(LIQUID, potential={"kind": "custom", "expression": expression, "cutoff": 2.2, **more})


@pytest.mark.parametrize(
    "expression", ["4*(r**-12 - r**-6)", "4*epsilon*((sigma/r)**12 - (sigma/r)**6)", "4/r**6 * (1/r**6 - 1)"]
)
def test_lennard_jones_typed_in_is_the_built_in_kernel(expression):
    """The same instructions, so the same speed; and the same numbers."""
    typed, built_in = system_of(custom(expression))[0].interaction, system_of(LIQUID)[0].interaction
    for ours, theirs in zip(typed.programs, built_in.programs, strict=True):
        assert ours.code == theirs.code
        np.testing.assert_allclose(ours.coefficients, theirs.coefficients, rtol=1e-14)
    np.testing.assert_allclose(typed.constants, built_in.constants, rtol=1e-13)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("r + __import__('os').getpid()", "character 5.*not arithmetic"),
        ("r.real", "character 1.*not arithmetic"),
        ("1 + [r][0]", "character 5"),
        ("(lambda: r)()", "not arithmetic"),
        ("r if r else 1", "not arithmetic"),
        ("r + True", "character 5"),
        ("r * 2j", "character 5"),
        ("exp(r, 2)", "not arithmetic"),
        ("r^2", r"character 2.*\*\*"),
        ("4*(r**-12 - r**-6", "character 3.*never closed"),
        ("r # comment", "character 3"),
        ("", "character 1"),
        ("sigm/r", "character 1.*'sigm'"),
        ("r + 9**9**9**9", "character 8.*not a finite"),
        ("r + 1/0", "character 5.*not a finite"),
        ("1/(r - r)", "not a finite"),
        ("3.0", "does not depend on r"),
        ("1/(r - 1.5)", r"not finite at r = 1\.5"),
        ("1/((r - 1.2345)**2)", r"not finite at r = 1\.23"),
        ("log(r - 1)", r"not finite at r = (0\.99|1)"),
        ("sqrt(2 - r)", r"not finite at r = 2"),
        ("1/r**3", "potential.truncation.*faster than"),
        ("r+" * 2000 + "r", "past the limit of 2000"),
        ("-" * 500 + "r", "deeper than 100"),
        ("(" * 500 + "r" + ")" * 500, "character.*nested"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_finite_arithmetic_is_refused_with_the_place(expression, message):
    with pytest.raises(InputError, match=message):
        system_of(custom(expression))


def test_a_parameter_that_no_formula_uses_is_refused():
    with pytest.raises(InputError, match=r"potential\.parameters\.b"):
        system_of(custom("a/r**6", parameters={"a": 1, "b": 2}))


FORMULAS = st.recursive(
    st.sampled_from(["r", "r", "0.5", "2", "r**-3", "r**1.5"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh", "erf", "erfc"]), inner)
        | st.builds("{}(1 + ({})**2)".format, st.sampled_from(["log", "sqrt", "1/", "2**-"]), inner)
    ),
    max_leaves=6,
)


@settings(max_examples=200)
@given(FORMULAS)
def test_values_and_derivatives_are_those_of_python(text):
    u, h = Formula(text, "u")({"r": R}), 1e-4

    def python(r):
        return eval(text, vars(math) | {"r": r})

    difference = (8 * (python(1.3 + h) - python(1.3 - h)) - python(1.3 + 2 * h) + python(1.3 - 2 * h)) / (12 * h)
    assert u(1.3, 1.0) == pytest.approx(python(1.3), rel=1e-10, abs=1e-12)
    assert u.at(1.3)(9.0, 1.0) == pytest.approx(python(1.3), rel=1e-10, abs=1e-12)
    assert u.log_derivative(by_r=1)(1.3, 1.0) == pytest.approx(1.3 * difference, rel=1e-6, abs=1e-7)


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*"r()+-*/^.,[]'e 019\n\0é", "**", "exp", "sqrt", "1e308", "if", ":="]), max_size=14))
def test_any_text_is_a_formula_or_is_refused(pieces):
    try:
        value = Formula("".join(pieces), "the.key")({"r": R})(1.5, 1.0)
    except InputError as error:
        assert str(error).startswith("the.key, at character")
    else:
        assert np.shape(value) == ()
