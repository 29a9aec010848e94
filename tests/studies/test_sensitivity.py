import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import berkson as bk
from berkson.models.exposures.reconstructed.cohort import cohort_of
from berkson.models.model import problem_of
from berkson.studies.sensitivity import _build_alternatives
from tests.cohorts import synthetic_model, untidy_cohort
from tests.doubts import expects

SHORT = {"sample": {"draws": 100, "tune": 100}}


def changed(model, **changes):
    return _build_alternatives(model, {"other": changes}, None)["other"].model


def assert_same_doses(model, expected):
    for ours, theirs in zip(
        cohort_of(problem_of(model)).doses, cohort_of(problem_of(expected)).doses, strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-12)


@expects("doubtful fits", "short chains", "the prior's cut-off")
def test_table_3_is_one_call_whose_rows_are_single_fits():
    alternatives = {
        "wider share": {"classical_share": (0.2, 0.6)},
        "higher <correlations>": {"correlation_shift": 0.2},
        "lower $_$ correlations": {"correlation_shift": -0.1},
    }
    study = bk.sensitivity(
        synthetic_model(), alternatives=alternatives, settings=SHORT, seed=3, cores=1
    )
    table = study.table.set_index("alternative")
    assert list(table.index) == list(study.fits) == ["as stated", *alternatives]
    assert table["correlation_high"].tolist() == [0.7, 0.7, 0.9, 0.6]
    direct = bk.sample(synthetic_model(classical_share=(0.2, 0.6)), seed=3, **SHORT["sample"])
    assert table.loc["wider share", "estimate"] == direct.summary().loc["theta", "estimate"]
    assert "higher &lt;correlations&gt;" in study._repr_html_()
    forest, densities = study.plot(), study.plot_posteriors()
    assert len(forest.get_yticklabels()) == 4
    assert densities.get_legend().get_texts()[1].get_text() == "wider share"
    for ax in (forest, densities):
        ax.figure.canvas.draw()
        plt.close(ax.figure)


@expects("an open interval", "doubtful fits")
def test_a_grid_fits_every_combination():
    grid = {"classical_share": [0, (0.2, 0.6)], "gsd_scale": np.array([0, 1.5])}
    model = synthetic_model()
    table = bk.sensitivity(model, grid=grid, method="maximum_likelihood", cores=1).table
    assert list(table["alternative"])[1:] == [
        "classical share 0, log GSD x 0",
        "classical share 0, log GSD x 1.5",
        "classical share 0.2 to 0.6, log GSD x 0",
        "classical share 0.2 to 0.6, log GSD x 1.5",
    ]
    no_error = bk.naive(model).summary().loc["theta", "estimate"]
    assert table["estimate"][[1, 3]].tolist() == pytest.approx([no_error] * 2, rel=1e-4)


@pytest.mark.parametrize("dose_is", ["geometric_mean", "arithmetic_mean"])
def test_scaling_the_gsd_is_editing_the_file(dose_is):
    cohort = untidy_cohort()
    model, before = synthetic_model(cohort, dose_is=dose_is), cohort.copy()
    edited = synthetic_model(cohort.assign(gsd=cohort["gsd"] ** 1.3), dose_is=dose_is)
    assert_same_doses(changed(model, gsd_scale=1.3), edited)
    pd.testing.assert_frame_equal(problem_of(model).data, before)
    assert changed(synthetic_model(gsd=2), gsd_scale=2).exposure.gsd == pytest.approx(4)


@pytest.mark.parametrize("shift", [0.4, -0.25])
def test_shifting_the_correlations_is_editing_the_file(shift):
    cohort = untidy_cohort()
    model, ends = synthetic_model(cohort), ["rho_low", "rho_high"]
    cohort[ends] = (cohort[ends] + shift).clip(0, 1)
    assert_same_doses(changed(model, correlation_shift=shift), synthetic_model(cohort))
    study = bk.sensitivity(model, grid={"correlation_shift": [shift]}, method="naive")
    assert "were held within 0 to 1" in " ".join(repr(study).split())


def test_only_the_named_priors_change():
    model = synthetic_model(priors={"female": bk.priors.Normal(1, 2)})
    new = {"theta": bk.priors.LogNormal(26, 64), "mu": bk.priors.Normal(-3, 1)}
    other = changed(model, theta_prior=new["theta"], priors={"mu": new["mu"]})
    assert other.priors == {**model.priors, **new}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to vary"),
        ({"alternatives": [{"gsd_scale": 2}]}, "dict of changes by name"),
        ({"alternatives": {"a": {"gsd": 2}}}, "In the alternative 'a': Cannot vary 'gsd'"),
        ({"alternatives": {"as stated": {}}}, "Two rows"),
        ({"grid": {"classical_share": (0.2, 0.6)}}, "square brackets"),
        ({"grid": {"classical_share": [40]}}, "from 0 to 1"),
        ({"grid": {"gsd_scale": [-1]}}, "gsd_scale must be"),
        ({"grid": {"correlation_shift": [20]}}, "between -1 and 1"),
        ({"grid": {"priors": [bk.priors.Jeffreys()]}}, "use theta_prior"),
        ({"grid": {"theta_prior": [bk.priors.Jeffreys()]}, "method": "naive"}, "not use priors"),
    ],
)
def test_a_mistake_is_refused_before_any_fit(arguments, message):
    with pytest.raises(bk.ModelError, match=message):
        bk.sensitivity(synthetic_model(), **arguments)
