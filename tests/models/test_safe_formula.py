import pandas as pd
import pytest

from berkson.models.formula.parse import parse_terms
from berkson.models.formula.safety import unsafe_factor


def is_safe(text):
    return unsafe_factor(parse_terms(text, pd.DataFrame())) is None


@pytest.mark.parametrize(
    "text",
    [
        "age * sex + I((age - 30) / 10) + np.log(`age at exposure`)",
        "bs(age, knots=[30, 50], degree=2) + center(age) + poly(age, 2)",
        "C(sex, contr.treatment(base='f')) + I(city == \"Nagasaki\") + {(age > 1) & (age < 5)}",
    ],
)
def test_usual_formulas_are_safe(text):
    assert is_safe(text)


@pytest.mark.parametrize(
    "text",
    [
        "print(age)",
        "np.load(age)",
        "I(np.ctypeslib)",
        "I(age.to_csv())",
        "I(age.__class__)",
        "I(__builtins__)",
        "I(age[0])",
        "I([x for x in age])",
        "I((lambda: age)())",
        "I(f'{age}')",
        "center(age, _state=1)",
        "center(**age)",
        'C(sex, levels=["it\'s"])',
    ],
)
def test_anything_else_is_not(text):
    assert not is_safe(text)
