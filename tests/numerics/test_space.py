import numpy as np
import pytest

from berkson.numerics import space


@pytest.mark.parametrize("cells", [10**7, 40, 5])
def test_a_basis_is_orthogonal_however_the_rows_are_split(monkeypatch, cells):
    monkeypatch.setattr(space, "_CELLS_AT_ONCE", cells)
    covariates = np.random.default_rng(1).normal([0, 5, 1000], [1, 1, 10], (50, 3))
    predictions = covariates @ space.coefficient_basis(covariates)
    assert predictions.T @ predictions / 50 == pytest.approx(np.eye(3), abs=1e-10)
