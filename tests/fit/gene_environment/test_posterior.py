import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import berkson as bk
from berkson.fit.mcmc.trace import Samples
from tests.fit.gene_environment.examples import BETA, FREQUENCY, VALIDATION, fit, simulate

SEPARATE = {**VALIDATION, "allele_error": "separate", "allele_frequency": FREQUENCY}


@pytest.mark.slow
def test_draws_become_a_fit(monkeypatch, tmp_path):
    # Compiling for NUTS takes too long for CI, so a short run of prior draws stands in.
    import pymc as pm

    def prior_draws(graph, run, start, remedy):
        assert set(start) <= {variable.name for variable in graph.free_RVs}
        options = {"model": graph, "random_seed": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}
        with pytest.warns(UserWarning, match="Potentials"):
            prior = pm.sample_prior_predictive(50, **options)["prior"].to_dataset()
        return Samples({"posterior": prior}, [f"NUTS diverged. {remedy}"])

    monkeypatch.setattr("berkson.fit.mcmc.nuts.nuts_draws", prior_draws)
    data = simulate(1, n=300)
    with pytest.warns(bk.FitWarning):
        result = fit(data, method="sample", **SEPARATE)
    summary, posterior = result.summary(), result.trace["posterior"]
    assert list(summary.index[:-3]) == list(fit(data, **SEPARATE).summary().index)
    slopes = posterior["beta"].sel(coefficient="z")
    contrast = slopes.sel(genotype="2") - slopes.sel(genotype="1")
    assert summary.loc["z[2 - 1]", "median"] == pytest.approx(contrast.median().item())
    loss = posterior["allele_error"].sel(misreading="counted as other").mean().item()
    assert summary.loc["allele_error[counted as other]", "estimate"] == pytest.approx(loss)
    assert not result.complete
    for words in ("interrupted", "larger tune", "effective sample size"):
        assert any(words in text for text in result.warnings)
    result.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), summary)
    assert loaded.trace.equals(result.trace)
    assert len(bk.plots.genotype_lines(loaded, ax=Figure().subplots()).collections) == 3


@pytest.mark.calibration
@pytest.mark.parametrize(("rates", "options"), [((0.05, 0.05), {}), ((0.03, 0.1), SEPARATE)])
def test_the_posterior_agrees_with_the_closed_form(rates, options):
    data = simulate(11, rates=rates)
    result = fit(data, method="sample", seed=1, cores=1, **options)
    closed = fit(data, **options).summary()
    sampled = result.summary().loc[closed.index]
    gap, ratio = (sampled["estimate"] - closed["estimate"]) / closed["sd"], sampled.sd / closed.sd
    print(f"\ngap {gap.abs().max():.2f} SE; SD ratio {ratio.min():.2f} to {ratio.max():.2f}")
    assert result.warnings == ()
    # The posterior mean is efficient, so the gap's variance is the difference of the variances.
    # The SDs are themselves estimates, hence the floor.
    assert np.all(gap.abs() < 4 * np.sqrt(np.maximum(1 - ratio**2, 0.05)))
    assert ratio.max() < 1.2
    assert np.all(np.abs(sampled["estimate"][:9] - BETA.ravel()) < 4 * sampled["sd"][:9])
