"""Starting points for ``pm.sample``."""

import numpy as np
import pymc as pm

from berkson.custom_steps.gibbs import gibbs_initial_point
from berkson.custom_steps.points import CohortCodec
from berkson.models.graph.li import graph_origin
from berkson.samplers.li.parameters import dispersed_parameters, draw_latent_and_true


def initial_points(
    model: pm.Model | None = None, *, chains: int = 4, seed: int | None = None
) -> list[dict[str, np.ndarray]]:
    """Draw dispersed starting points, for ``pm.sample(initvals=...)``.

    With custom steps PyMC starts every chain at the same point, which flatters R-hat.

    Parameters
    ----------
    model : pymc.Model, optional
        A graph from `Model.to_pymc`. The default is the enclosing model.
    chains : int, default 4
    seed : int, optional

    Returns
    -------
    list of dict
        One for each chain.
    """
    graph = pm.modelcontext(model)
    streams = np.random.default_rng(seed).spawn(chains)
    if hasattr(graph, "_berkson_gibbs"):
        return [gibbs_initial_point(graph, rng) for rng in streams]
    origin, codec = graph_origin(graph), CohortCodec(graph)
    points = []
    for rng in streams:
        parameters = dispersed_parameters(origin.cohort, origin.priors, rng)
        latent, true = draw_latent_and_true(origin.cohort.doses, parameters, rng)
        values = {
            **codec.select(parameters),
            "latent_log_dose": latent,
            "true_log_dose": true,
            "own_error": rng.standard_normal(true.size),
        }
        points.append({name: values[name] for name in codec.names})
    return points
