"""What a Model makes of its columns, alike for a DataFrame and for a file."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import berkson as bk
from berkson.models.exposures.reconstructed.cohort import cohort_of, doses_of
from berkson.models.model import problem_of
from berkson.models.specification import specification
from tests.cohorts import nevada_dose, synthetic_model
from tests.data.files import assert_same_model, clean_cohort, csv_text, read, with_cells


@pytest.fixture(params=["frame", "file"])
def source(request):
    return request.param


@pytest.fixture
def build(source, tmp_path):
    def build(cohort, formula="thyroiditis ~ female", dose=None, **options):
        table = cohort if source == "frame" else read(tmp_path, csv_text(cohort))
        return bk.Model(formula, table, dose or nevada_dose(), **options)

    return build


@pytest.fixture
def row(source):
    return lambda i: f"row {i}" if source == "frame" else f"line {i + 2}"


@pytest.mark.parametrize(
    ("name", "cell", "problem", "remedy"),
    [
        ("thyroiditis", 2, "not a binary outcome", "Code cases as 1"),
        ("thyroiditis", "maybe", "not a binary outcome", "Code cases as 1"),
        ("dose_gy", -9, "negative doses", "no missing-value codes"),
        ("dose_gy", "<0.01", "limits in place of values", "missing_values="),
        ("dose_gy", "about 8", "not a number", "Correct it"),
        ("dose_gy", "1,234", "decimals or thousands", "decimal="),
        ("gsd", 0.7, "GSDs below 1", "give its exponential"),
        ("rho_high", 40, "outside [0, 1]", "Write 40% as 0.4"),
        ("rho_low", 0.11, "varies within a stratum", "split the stratum"),
        ("female", "?", "not a number", "write C(female)"),
        ("female", "01", "numbers or codes", "write I(female)"),
        ("stratum", "IRON", "differ from 'Iron'", "similar_labels="),
        ("stratum", "Ir on", "differ from 'Iron'", "similar_labels="),
        ("stratum", "Iron.", "differ from 'Iron'", "similar_labels="),
        ("stratum", "\uff29ron", "differ from 'Iron'", "similar_labels="),
        ("stratum", "<b>Iron</b>&nbsp;", "differ from 'Iron'", "similar_labels="),
        ("stratum", "**Iron**", "differ from 'Iron'", "similar_labels="),
        ("stratum", ".", "missing values", "missing='drop'"),
        *[(name, None, "missing values", "missing='drop'") for name in clean_cohort()],
    ],
)
def test_a_bad_cell_is_named_with_its_remedy(build, row, name, cell, problem, remedy):
    with pytest.raises(bk.DataError) as caught:
        build(with_cells(**{name: {3: cell, 41: cell}}))
    for part in (f"Column {name!r}", problem, f": {row(3)} (", f", {row(41)} (", remedy):
        assert part in str(caught.value)


def test_text_keeps_to_one_decimal_mark(build, row):
    with pytest.raises(bk.DataError, match=rf"{row(3)} \('8,5'\).*one decimal mark"):
        build(with_cells(clean_cohort().astype(str), dose_gy={3: "8,5"}))


def test_only_the_first_rows_are_listed(build, row):
    with pytest.raises(bk.DataError, match=rf"{row(4)} \(0.5\) and 55 more"):
        build(clean_cohort().assign(gsd=0.5))


@pytest.mark.parametrize(
    ("changes", "formula", "message"),
    [
        ({}, "thyroiditis ~ femal", "covariate column 'femal' is not .* Did you mean 'female'"),
        ({}, "thyroiditis ~ bs(age, df=4)", "covariate column 'age' is not in the data"),
        ({}, "cancer ~ 1", "outcome column 'cancer' is not .* columns are: 'stratum'"),
        ({"FEMALE": 1}, "thyroiditis ~ Female", "Several columns .* 'female', 'FEMALE'. Rename"),
        ({"thyroiditis": 0}, "thyroiditis ~ 1", "'thyroiditis' has no cases .* coded 1"),
        ({"thyroiditis": "yes"}, "thyroiditis ~ 1", "'thyroiditis' has only cases"),
        ({"dose_gy": 0}, "thyroiditis ~ 1", "Every dose in column 'dose_gy' is 0"),
        ({"rho_high": 0.1}, "thyroiditis ~ 1", "'rho_low' .* run backwards: .* lower end first"),
        (
            {"male": lambda cohort: 1 - cohort.female},
            "thyroiditis ~ female + male",
            "collinear: 'male' is determined by 'Intercept', 'female' .* Remove it",
        ),
        ({"kg": [f"{i} kg" for i in range(60)]}, "thyroiditis ~ kg", "60 different values"),
        ({"age": [None, *range(59)]}, "thyroiditis ~ center(age)", "'age' has missing values"),
        ({"sex": ["M", "F", "NA"] * 20}, "thyroiditis ~ sex", "'sex' has missing values"),
        ({"sex": ["m", "f", "F"] * 20}, "thyroiditis ~ C(sex)", "'sex' has labels that differ"),
        ({"stratum": ["01", "02", "NA"] * 20}, "thyroiditis ~ 1", "'stratum' has missing values"),
    ],
)
def test_unusable_columns(build, changes, formula, message):
    with pytest.raises(bk.DataError, match=message):
        build(clean_cohort().assign(**changes), formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("thyroiditis ~ center(Dose.Gy)", "exposure '.*' is in the formula"),
        ("thyroiditis ~ Thyroiditis", "also a covariate"),
        ("thyroiditis ~ C(stratum, levels=['Iron', 'Graham'])", "Cannot evaluate.*Lincoln"),
        ("thyroiditis ~ nonsense(female)", "Cannot evaluate"),
        ("thyroiditis ~ (female", "Cannot read"),
        ("thyroiditis", "one outcome"),
    ],
)
def test_unusable_formulas(formula, message):
    with pytest.raises(bk.ModelError, match=message):
        synthetic_model(clean_cohort(), formula)


@pytest.mark.parametrize("option", ["missing", "similar_labels"])
def test_unknown_choices(option):
    with pytest.raises(bk.ModelError, match=option):
        bk.Model("thyroiditis ~ 1", clean_cohort(), nevada_dose(), **{option: "ignore"})


@pytest.mark.parametrize(
    "words", [("no", "yes"), ("FALSE", "TRUE"), (False, True), ("Control", " CASE "), ("N", "y")]
)
def test_outcomes_in_words(build, words):
    cohort = clean_cohort()
    assert_same_model(build(cohort.assign(thyroiditis=[words[y] for y in cohort.thyroiditis])))


def test_an_outcome_coded_1_and_2_needs_the_option(build, row):
    cohort = clean_cohort()
    coded = cohort.assign(thyroiditis=2 - cohort.thyroiditis)
    with pytest.raises(bk.DataError, match=r"values are '1', '2': .* case="):
        build(coded)
    model = build(coded, case=1)
    assert cohort_of(problem_of(model)).outcome.tolist() == cohort.thyroiditis.tolist()
    assert "cases are coded 1" in repr(model)
    assert (
        cohort_of(problem_of(build(coded, case="2"))).outcome.tolist()
        == (1 - cohort.thyroiditis).tolist()
    )
    with pytest.raises(bk.DataError, match="not among its values"):
        build(coded, case=3)
    with pytest.raises(bk.DataError, match=rf"not a binary outcome: {row(7)} \(9\)"):
        build(with_cells(coded, thyroiditis={7: 9}), case=1)


def test_names_match_loosely(build):
    names = [" Stratum", "FEMALE", "Dose (Gy)", "G.S.D.", "rho.low", "Rho High", "Thyroïditis"]
    assert_same_model(build(clean_cohort().set_axis(names, axis=1)))


@pytest.mark.parametrize(
    "term",
    [
        "log(age_at_exposure)",
        "np.log(age.at.exposure)",
        "log(`Age at exposure`)",
        "log(Q('age at exposure'))",
    ],
)
def test_names_match_loosely_inside_a_formula(build, term):
    age = np.arange(1, 61)
    model = build(clean_cohort().assign(**{"Âge at Exposure": age}), f"thyroiditis ~ {term}")
    np.testing.assert_allclose(cohort_of(problem_of(model)).covariates[:, 1], np.log(age))


def test_an_exact_name_wins_and_digits_do_not_run_together(build):
    assert_same_model(build(clean_cohort().assign(FEMALE=7)))
    with pytest.raises(bk.DataError, match="'x_11' is not in the data"):
        build(clean_cohort().assign(x_1_1=range(60)), "thyroiditis ~ x_11")


def test_names_and_labels_are_never_evaluated(build, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    cohort = clean_cohort().assign(**{code: ["=1+1", code] * 30})
    model = build(cohort, f"thyroiditis ~ `{code}`")
    assert problem_of(model).design.coefficients == ("Intercept", f"{code}[T.{code}]")
    assert not (tmp_path / "ran").exists()


def test_numbers_held_as_text_are_numbers():
    assert_same_model(synthetic_model(clean_cohort().astype(str)))
    assert_same_model(synthetic_model(clean_cohort().astype(object)))
    assert_same_model(synthetic_model(clean_cohort().convert_dtypes()))


def test_categories(build):
    cohort = clean_cohort().assign(site=["01", "1", "2+"] * 20, area=["NA", "EU"] * 30)
    model = build(cohort, "thyroiditis ~ C(site) + area")
    assert problem_of(model).design.coefficients[1:] == (
        "C(site)[T.1]",
        "C(site)[T.2+]",
        "area[T.NA]",
    )
    assert (
        cohort_of(problem_of(build(cohort, "thyroiditis ~ I(site == '01')"))).covariates[:, 1].sum()
        == 20
    )


@pytest.mark.parametrize("levels", [["low", "high", "unused"], [2, 1, 3]])
def test_a_categorical_keeps_its_order(levels):
    cohort = clean_cohort().assign(diet=pd.Categorical(levels[:2] * 30, levels))
    model = synthetic_model(cohort, "thyroiditis ~ diet")
    assert problem_of(model).design.coefficients == ("Intercept", f"diet[T.{levels[1]}]")


def test_outer_spaces_and_decomposed_accents_do_not_make_a_label(build):
    cohort = clean_cohort().replace("Iron", "Gävle")
    model = build(with_cells(cohort, stratum={0: " Gävle ", 1: "Ga\u0308vle"}))
    assert_same_model(model, synthetic_model(cohort))


def test_similar_labels_on_request(build):
    cohort = with_cells(stratum={0: "IRON"})
    merged = build(cohort, similar_labels="merge").scenario("unshared-mixed")
    assert problem_of(merged).data_hash == problem_of(synthetic_model(clean_cohort())).data_hash
    assert doses_of(problem_of(build(cohort, similar_labels="distinct"))).strata == (
        "Graham",
        "IRON",
        "Iron",
        "Lincoln",
    )


def test_a_misspelt_label_shows_as_a_stratum_of_one(build):
    assert "only one person" not in repr(build(clean_cohort()))
    model = build(with_cells(stratum={0: "Iron\nsee note"}))
    assert "4 strata (1 with only one person)" in repr(model)


def test_the_unexposed_need_no_dosimetry(build):
    blank = {"gsd": {0: "-"}, "stratum": {0: None}, "rho_low": {0: None}, "rho_high": {0: "NA"}}
    cohort = with_cells(dose_gy={0: 0}, **blank)
    assert_same_model(build(cohort), synthetic_model(with_cells(dose_gy={0: 0})))
    assert problem_of(build(cohort, missing="drop")).dropped.rows == 0


def test_rows_are_dropped_on_request_and_counted(build, row):
    cohort = with_cells(
        clean_cohort().assign(unused=None),
        thyroiditis={1: "NA"},
        female={1: ".", 2: None},
        dose_gy={3: ""},
        gsd={4: None},
        stratum={5: None},
        rho_low={6: None},
    )
    model = build(cohort, missing="drop").scenario("unshared-berkson")
    rest = clean_cohort().drop(range(1, 7))
    assert problem_of(model).data_hash == problem_of(synthetic_model(rest)).data_hash
    assert problem_of(model).data.index.equals(rest.index)
    assert "54 people" in repr(model)
    assert "6 rows dropped (1 without thyroiditis, 2 without female, 1 without" in repr(model)
    with pytest.raises(bk.DataError, match=rf"below 1: {row(9)} \("):
        build(with_cells(cohort, gsd={9: 0.5}), missing="drop")
    with pytest.raises(bk.DataError, match="none is left: 60 lack 'female'"):
        build(clean_cohort().assign(female=None), missing="drop")


@pytest.mark.parametrize("name", ["thyroiditis", "female", "dose_gy", "gsd", "stratum"])
def test_the_hash_follows_the_data(name):
    cohort = clean_cohort()
    other = {0: cohort[name][cohort[name] != cohort[name][0]].iloc[0]}
    changed = synthetic_model(with_cells(**{name: other}), correlation=0.3)
    assert (
        problem_of(changed).data_hash
        != problem_of(synthetic_model(cohort, correlation=0.3)).data_hash
    )


def ranges():
    return clean_cohort().groupby("stratum", as_index=False)[["rho_low", "rho_high"]].first()


@pytest.mark.parametrize(
    "table",
    [
        ranges()[::-1],
        ranges().set_index("stratum"),
        ranges().set_axis(["Stratum", "from", "to"], axis=1).assign(note="by the dosimetrist"),
        pd.concat([ranges(), pd.DataFrame({"stratum": ["Unexposed"]})]),
        {place: (low, high) for place, low, high in ranges().to_numpy()},
    ],
)
def test_a_correlation_table_equals_columns(build, table):
    cohort = clean_cohort().drop(columns=["rho_low", "rho_high"])
    model = build(cohort, dose=nevada_dose(correlation=table))
    expected = specification(problem_of(synthetic_model(clean_cohort())))["correlation"]
    assert specification(problem_of(model))["correlation"] == expected


def test_a_dose_with_a_table_is_a_value_like_any_other():
    table = ranges()
    dose = nevada_dose(correlation=table)
    table["rho_low"] = 0.0
    assert dose.correlation["Iron"] == (0.5, 0.7)
    assert {dose, pickle.loads(pickle.dumps(dose)), dataclasses.replace(dose)} == {dose}
    with pytest.raises(TypeError):
        dose.correlation["Iron"] = (0, 1)
    model = pickle.loads(pickle.dumps(bk.Model("thyroiditis ~ 1", clean_cohort(), dose)))
    assert model.scenario("unshared-mixed").scenario("shared-mixed").exposure == dose
    spec = specification(problem_of(model))
    assert json.loads(json.dumps(spec, allow_nan=False)) == spec
    assert (
        nevada_dose(correlation=ranges()[["stratum", "rho_low"]]).correlation["Iron"] == (0.5,) * 2
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (ranges()[:2], "nothing for the strata 'Lincoln'"),
        (ranges().replace("Iron", "iron"), "strata 'Iron'.* It has 'iron'"),
        (ranges().iloc[[0, 1, 2, 0]], "correlation table: .* repeats a stratum"),
        (ranges().assign(rho_high=70), r"correlation table: .* outside \[0, 1\]"),
        (ranges().assign(rho_high=0.1), "runs backwards"),
        (ranges().assign(rho_high=[0.9, None, 0.9]), r"row 1 \(empty\). Fill them in.$"),
        (ranges().assign(people=20), "it has 'rho_low', 'rho_high', 'people'"),
        (ranges().drop(columns="stratum"), "stratum column 'stratum' is not in the data"),
    ],
)
def test_faults_in_a_correlation_table(table, message):
    with pytest.raises(bk.DataError, match=message):
        synthetic_model(clean_cohort(), correlation=table)


def test_a_table_is_matched_by_label():
    cohort = clean_cohort().assign(stratum=[1.1, 2.0] * 30)
    with pytest.raises(bk.DataError, match="strata '2'"):
        synthetic_model(cohort, correlation={"1.1": 0.1, "02": 0.2})
    with pytest.raises(bk.DataError, match=r"tells apart '1.1', '1.10'"):
        synthetic_model(cohort, correlation={"1.1": 0.1, "1.10": 0.3, "2": 0.2})
    with pytest.raises(bk.ModelError, match="Give stratum="):
        nevada_dose(correlation=ranges(), stratum=None)
    dose = nevada_dose(correlation=ranges().replace("Iron", "iron"))
    model = bk.Model("thyroiditis ~ 1", clean_cohort(), dose, similar_labels="merge")
    assert cohort_of(problem_of(model)).doses.rho_low.tolist() == ranges().rho_low.tolist()
