import numpy as np
import pytest
from matplotlib.figure import Figure

import berkson as bk
from tests.fit.gene_environment.examples import fit, simulate


def test_lines_and_bands_are_the_fits():
    result = fit(simulate(1), exposures={"x": ["x1", "x2"]})
    ax, summary = bk.plots.genotype_lines(result, ax=Figure().subplots()), result.summary()
    x, y = ax.lines[4].get_data()
    names = ["Intercept[2]", "x[2]"]
    np.testing.assert_allclose(np.polyfit(x, y, 1)[::-1], summary["estimate"][names])
    crude = result.trace["crude"]["beta"].sel(genotype="2")
    np.testing.assert_allclose(np.polyfit(*ax.lines[5].get_data(), 1)[::-1], crude)
    covariance = result.trace["estimates"]["covariance"].sel(row=names, column=names).to_numpy()
    top = y[-1] + 1.959964 * np.sqrt([1, x[-1]] @ covariance @ [1, x[-1]])
    assert ax.collections[2].get_paths()[0].vertices[:, 1].max() == pytest.approx(top)
    assert "synthetic" in ax.get_title()


def test_the_exposure_is_chosen_by_name():
    result = fit(simulate(1))
    ax = bk.plots.genotype_lines(result, exposure="z", ax=Figure().subplots())
    slope = np.polyfit(*ax.lines[0].get_data(), 1)[0]
    assert slope == pytest.approx(result.summary().loc["z[0]", "estimate"])
    with pytest.raises(bk.ModelError, match="Choose from: x, z"):
        bk.plots.genotype_lines(result, exposure="w")
