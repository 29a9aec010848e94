import numpy as np
import pandas as pd
import pytest

import berkson as bk
from berkson.models.exposures.realizations.summary import summarise_realizations
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.model import problem_of


def simulate(correlations, size, count, seed=0):
    rng = np.random.default_rng(seed)
    stratum = np.repeat(np.arange(len(correlations)), size)
    rho = np.array(correlations)[stratum, None]
    shared = rng.normal(size=(len(correlations), count))[stratum]
    errors = np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.normal(size=shared.shape)
    centre, gsd = rng.gamma(2, 0.5, stratum.size), rng.uniform(1.2, 3, stratum.size)
    table = pd.DataFrame({"centre": centre, "gsd": gsd, "town": stratum, "rho": rho[:, 0]})
    return table, centre[:, None] * gsd[:, None] ** errors


@pytest.mark.filterwarnings("error")
def test_known_values_are_recovered():
    table, doses = simulate([0, 0.2, 0.5, 0.9], 50, 2000)
    data, dose = bk.DoseRealizations(doses).to_reconstructed(
        table, stratum="town", classical_share=0.3
    )
    error = np.log(table["gsd"]) / 2000**0.5
    assert np.all(np.abs(np.log(data["dose_gm"] / table["centre"])) < 4.5 * error)
    assert np.all(np.abs(np.log(data["dose_gsd"] / table["gsd"])) < 4.5 * error / 2**0.5)
    rho = table["rho"]
    error = (1 - rho) * (1 + 49 * rho) * (2 / 50 / 49 / 2000) ** 0.5  # of an intraclass correlation
    assert np.all(np.abs(data["dose_correlation"] - rho) < 4 * error)
    assert "dose_gm" not in table
    model = bk.Model("ill ~ 1", data.assign(ill=np.arange(200) % 2), dose)
    assert problem_of(model).scenario == "shared-mixed"
    np.testing.assert_allclose(
        doses_of(problem_of(model)).arrays.rho_low, data["dose_correlation"][::50]
    )


def test_five_realizations_leave_little_bias():
    table, doses = simulate([0.5] * 4000, 20, 5)
    summary = summarise_realizations(doses.T, table["town"].to_numpy())
    # Plain sample correlations average 0.45 here.
    assert summary.correlation.mean() == pytest.approx(0.5, abs=0.02)
    ratio = (np.log(summary.gsd) / np.log(table["gsd"])) ** 2
    assert ratio.mean() == pytest.approx(1, abs=4 * ratio[::20].std() / 4000**0.5)
    assert ["only 5 realizations" in doubt for doubt in summary.doubts] == [True]


def test_zeros_exact_doses_and_lone_people():
    table, doses = simulate([0.5, 0.5], 10, 100)
    doses[0], doses[1], doses[2, :40] = 0, 0.7, 0
    table["town"] = table["town"].astype(object)
    table.loc[0, "town"], table.loc[19, "town"] = None, 7
    with pytest.warns(UserWarning, match="0 in some realizations but not all"):
        data, dose = bk.DoseRealizations(doses).to_reconstructed(table, stratum="town", name="d")
    assert data.loc[:1, ["d_gm", "d_gsd"]].to_numpy().tolist() == [[0, 1], [0.7, 1]]
    variance = np.log(data.loc[2, "d_gsd"]) ** 2
    mean = data.loc[2, "d_gm"] * np.exp(variance / 2)
    assert [mean, mean**2 * np.expm1(variance)] == pytest.approx(
        [doses[2].mean(), doses[2].var(ddof=1)]
    )
    pairs = np.corrcoef(np.log(doses[3:10]))[np.triu_indices(7, 1)].mean()
    assert data.loc[2, "d_correlation"] == pytest.approx(pairs * (1 + (1 - pairs**2) / 198))
    assert data.loc[19, "d_correlation"] == 0
    assert "1 unexposed" in repr(bk.Model("ill ~ 1", data.assign(ill=np.arange(20) % 2), dose))


def test_a_shared_error_that_is_not_one_factor_is_reported():
    table, doses = simulate([0.4], 60, 200)
    with pytest.warns(UserWarning, match="of the doses vary much less than it does"):
        bk.DoseRealizations(doses).to_reconstructed(table.assign(g=table.index % 6), stratum="g")


def test_what_cannot_be_summarised_is_refused():
    table, doses = simulate([0.4], 10, 40)
    for given, data, words in [
        (doses[:, :2], table, "fewer than 3"),
        (-doses, table, "negative doses"),
        (np.where(doses > doses.mean(), np.nan, doses), table, "lack a realization"),
        (doses, table.assign(dose_gsd=2), "another name="),
        (doses, table[1:], "must match"),
    ]:
        with pytest.raises(bk.DataError, match=words):
            bk.DoseRealizations(given).to_reconstructed(data)
