import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import berkson as bk
from berkson.models.exposures.reconstructed.cohort import cohort_of
from berkson.models.model import problem_of
from berkson.studies.remeasurement import remeasured
from tests.cohorts import synthetic_model, untidy_cohort


@pytest.mark.parametrize("dose_is", ["geometric_mean", "arithmetic_mean"])
def test_the_classical_variance_triples_and_nothing_else_changes(dose_is):
    model = synthetic_model(untidy_cohort(5000), dose_is=dose_is)
    noisier = remeasured(model, 2.0, np.random.default_rng(0))
    old, new = cohort_of(problem_of(model)).doses, cohort_of(problem_of(noisier)).doses
    np.testing.assert_array_equal(new.rows, old.rows)
    assert (new.share_low + new.share_high) / 2 == pytest.approx(2 / 3)
    for before, after in ((old.share_low, new.share_low), (old.share_high, new.share_high)):
        np.testing.assert_allclose((1 - after) * new.log_gsd**2, (1 - before) * old.log_gsd**2)
    noise, n = new.log_dose - old.log_dose, old.n_uncertain
    assert stats.kstest(noise[:n] / (0.8**0.5 * old.log_gsd[:n]), "norm").pvalue > 0.001
    np.testing.assert_allclose(noise[n:], 0, atol=1e-12)
    assert noisier.priors == model.priors


def test_noise_attenuates_the_naive_estimate_but_not_the_corrected_one():
    model = synthetic_model(bk.synthetic_cohort(20_000, strata=10, seed=1), correlation=0)
    naive, corrected = (
        bk.remeasurement_check(model, method=method, replicates=4, seed=1, cores=1)
        for method in ("naive", "maximum_likelihood")
    )
    assert naive.table["upper"][1] < naive.table["lower"][0]
    assert (
        corrected.table["lower"][0] < corrected.table["estimate"][1] < corrected.table["upper"][0]
    )
    assert corrected.table["estimate"][1] == pytest.approx(corrected.replicates["estimate"].mean())
    assert corrected.table["fits"].tolist() == [1, 4]
    assert "remeasured" in corrected._repr_html_()
    ax = corrected.plot()
    assert len(ax.collections[0].get_segments()) == 4
    plt.close(ax.figure)


def test_the_original_row_is_what_sample_gives():
    model = synthetic_model(priors={"theta": bk.priors.TruncatedNormal(8.5, 8)})
    check = bk.remeasurement_check(model, replicates=2, seed=5, cores=1)
    assert check.table["upper"][0] == bk.sample(model, seed=5).summary().loc["theta", "upper"]
    assert check.replicates["estimate"].nunique() == 2


def test_a_model_without_classical_error_is_refused():
    with pytest.raises(bk.ModelError, match="has none"):
        bk.remeasurement_check(synthetic_model(classical_share=0))
