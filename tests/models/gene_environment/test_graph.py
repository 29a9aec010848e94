from itertools import product

import numpy as np
import pytest
from scipy import stats

from berkson.models.gene_environment.graph import build_graph
from berkson.models.gene_environment.statement import state_exposures, state_genotyping
from berkson.models.gene_environment.study import read_study
from tests.fit.gene_environment.examples import ERROR, REPLICATES, VALIDATION, simulate

DATA = simulate(1, n=20, again=0.5)


def dense_log_likelihood(study, v):
    """Each person's outcome, readings and true values as one normal vector, allele by allele."""
    known, size, total = study.genotyping, len(study.exposures.names), 0.0
    frequency = v.get("allele_frequency", known.frequency)
    rates = np.broadcast_to(v.get("allele_error", known.rates), 2)
    error = v.get("error_covariance", study.exposures.covariance)
    for outcome, calls, readings, true in zip(*study.people, strict=True):
        values = np.concatenate([[outcome], readings.ravel(), true])
        seen = ~np.isnan(values)
        # An exact exposure is observed once, however often it is repeated.
        seen[1 + size :] &= np.tile(study.exposures.noisy, len(readings))
        chance = 0.0
        for alleles in product((0, 1), repeat=2):
            weight = np.prod([frequency if a else 1 - frequency for a in alleles])
            for call in calls[calls < 3]:
                first, second = (1 - rates[1] if a else rates[0] for a in alleles)
                weight *= np.convolve([1 - first, first], [1 - second, second])[call]
            line = v["beta"][:, sum(alleles)]
            loadings = np.vstack([line[1:], *[np.eye(size)] * (len(readings) + 1)])
            mean = loadings @ v["exposure_mean"]
            covariance = loadings @ v["exposure_covariance"] @ loadings.T
            mean[0] += line[0]
            covariance[0, 0] += v["sigma"][sum(alleles)] ** 2
            covariance[1:-size, 1:-size] += np.kron(np.eye(len(readings)), error)
            normal = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
            chance += weight * normal.pdf(values[seen])
        total += np.log(chance)
    return total


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alleles", "exposures"),
    [
        (("equal", None), (REPLICATES, VALIDATION["true"], None, None)),
        (("separate", 0.4), ({"z": "z1", "x": ["x1", "x2"]}, "x_true", "z", None)),
        (((0.0, 0.1), None), (REPLICATES, None, None, ERROR)),
        ((0, 0.4), ("x1", None, None, 0)),
    ],
)
def test_the_likelihood_is_that_of_the_dense_model(alleles, exposures):
    calls = ["g1", "g2"] if alleles[0] else "g1"
    stated = state_genotyping(*alleles), state_exposures(*exposures)
    study = read_study(DATA, "y", calls, None, *stated, "error")
    graph = build_graph(study)
    named = graph.free_RVs + graph.deterministics
    outputs = graph.replace_rvs_by_values([sum(graph.potentials), *named])
    evaluate = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")
    rng, gaps = np.random.default_rng(1), []
    for _ in range(3):
        shapes = {v.name: v.type.shape for v in graph.value_vars}
        point = {name: rng.normal(0, 0.5, [n or 2 for n in s]) for name, s in shapes.items()}
        likelihood, *values = evaluate(point)
        by_name = {variable.name: value for variable, value in zip(named, values, strict=True)}
        gaps.append(likelihood - dense_log_likelihood(study, by_name))
    assert np.ptp(gaps) < 1e-8  # the graph leaves out a constant
