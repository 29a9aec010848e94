"""The notebook's model of viral dynamics, on the ACTG 315 trial."""

from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

import berkson as bk

NOTEBOOK = Path(__file__).parent.parent / "notebooks" / "8-viral-dynamics.ipynb"


@pytest.fixture(scope="module")
def notebook():
    names = {}
    for cell in nbformat.read(NOTEBOOK, 4).cells:
        if "definitions" in cell.metadata.get("tags", ()):
            exec(cell.source, names)
    return names


@pytest.mark.calibration
@pytest.mark.parametrize("error_variance", [0, 0.12, 0.24, 0.36])
def test_the_model_converges_on_actg315(notebook, reference_data, error_variance):
    patients, visits = notebook["split"](bk.read_table(reference_data / "actg315/actg315.csv"))
    extract = pd.read_csv(reference_data / "actg315/actg315_day1to91.csv")
    np.testing.assert_allclose(visits["log10_rna"], extract["log10_rna"])

    row = notebook["report"](notebook["fit"](patients, visits, error_variance))
    print(error_variance, {name: round(value, 4) for name, value in row.items()})
    assert row["largest_r_hat"] < 1.01
    assert row["least_ess"] > 400
