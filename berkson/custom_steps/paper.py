"""The sampler of Li et al. (2007) as PyMC step methods, one for each conditional."""

from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm

from berkson.custom_steps.base import GraphStep, KernelStep
from berkson.custom_steps.gibbs import gibbs_steps
from berkson.custom_steps.points import CohortCodec, Point
from berkson.engine.kernels.outcome import baseline_odds, true_doses
from berkson.models.arrays import JEFFREYS, ThetaDensity
from berkson.models.graph.li import graph_origin
from berkson.samplers.li import dose_steps as paper_doses
from berkson.samplers.li import parameter_steps as paper_parameters
from berkson.samplers.li.parameters import ParameterVector, midpoint_parameters

# A variable's new value, and the fraction of its proposals that were accepted.
type _Update = tuple[np.ndarray | float, float]


class _State(NamedTuple):
    parameters: ParameterVector
    latent: np.ndarray
    true: np.ndarray


class _PaperStep(KernelStep):
    variable: ClassVar[str]
    default_tune_steps = 10_000  # the paper's burn-in

    def __init_subclass__(cls, variable: str | None = None) -> None:
        cls.variable = variable = variable or cls.variable
        cls.name = f"berkson_{variable}"
        cls.stats_dtypes_shapes = {f"accept_{variable}": (float, [])}

    @cached_property
    def _parameters(self) -> ParameterVector:
        return midpoint_parameters(self.cohort)

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        """Update this step's variable, and report the fraction of proposals accepted."""
        self.codec.read_parameters(point, self._parameters)
        doses = self.cohort.doses
        latent, true = (
            self.codec.read(point, name)
            if name in self.codec.names
            else doses.log_dose[: doses.n_uncertain]
            for name in ("latent_log_dose", "true_log_dose")
        )
        value, accepted = self._update(_State(self._parameters, latent, true))
        if accepted:
            point = self.codec.write(point, {self.variable: np.asarray(value)})
        return dict(point), [{f"accept_{self.variable}": float(accepted)}]

    def _update(self, state: _State) -> _Update:
        raise NotImplementedError

    def _baseline(self, state: _State) -> np.ndarray:
        return baseline_odds(self.cohort.covariates, state.parameters.beta)

    def _theta_arguments(
        self, state: _State
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, ThetaDensity]:
        theta, dose = state.parameters.theta[0], true_doses(self.cohort, state.true)
        return theta, self.cohort.outcome, self._baseline(state), dose, self.priors.theta


class TrueDoseBlock(_PaperStep, variable="true_log_dose"):
    """Propose each stratum's true log doses X from their prior, as one block (section 3.2)."""

    def _update(self, state: _State) -> _Update:
        p, latent, true = state
        accepted = paper_doses.update_true_doses(
            true,
            latent,
            self.cohort,
            self._baseline(state),
            p.theta[0],
            p.classical_share[0],
            p.rho,
            self.rng,
        )
        # A stratum of exact doses has nothing to propose.
        return true, accepted[np.bincount(self.cohort.doses.stratum[: true.size]).nonzero()].mean()


class LatentDoseGibbs(_PaperStep, variable="latent_log_dose"):
    """Draw the latent log doses L from their full conditional (equation A.1)."""

    def _update(self, state: _State) -> _Update:
        p, latent, true = state
        paper_doses.draw_latent_doses(
            latent, true, self.cohort.doses, p.classical_share[0], p.rho, p.mu, p.sigma2, self.rng
        )
        return latent, 1.0


class StratumMeanGibbs(_PaperStep, variable="mu"):
    """Draw each stratum's mean of L from its full conditional (appendix A.2)."""

    def _update(self, state: _State) -> _Update:
        p = state.parameters
        paper_parameters.draw_stratum_means(
            p.mu, p.sigma2, state.latent, self.cohort.doses, self.priors, self.rng
        )
        return p.mu, 1.0


class StratumVarianceGibbs(_PaperStep, variable="sigma2"):
    """Draw each stratum's variance of L from its full conditional (appendix A.2)."""

    def _update(self, state: _State) -> _Update:
        p = state.parameters
        paper_parameters.draw_stratum_variances(
            p.sigma2, p.mu, state.latent, self.cohort.doses, self.priors, self.rng
        )
        return p.sigma2, 1.0


class ClassicalShareMetropolis(_PaperStep, variable="classical_share"):
    """Propose the classical share from its uniform prior (appendix A.2)."""

    def _update(self, state: _State) -> _Update:
        (p, latent, true), doses = state, self.cohort.doses
        sums = paper_doses.berkson_sums(true, latent, doses)
        return paper_parameters.update_classical_share(
            p.classical_share[0], p.rho, latent, sums, doses, self.rng
        )


class CorrelationMetropolis(_PaperStep, variable="rho"):
    """Propose each stratum's Berkson correlation from its uniform prior (appendix A.2)."""

    def _update(self, state: _State) -> _Update:
        (p, latent, true), doses = state, self.cohort.doses
        sums = paper_doses.berkson_sums(true, latent, doses)
        rate = paper_parameters.update_correlations(
            p.rho, p.classical_share[0], sums, doses, self.rng
        )
        return p.rho[doses.rho_varies], rate


class ThetaIndependence(_PaperStep, variable="theta"):
    """Propose theta from its prior (scheme θ.1 of appendix A.2)."""

    def _update(self, state: _State) -> _Update:
        return paper_parameters.update_theta_from_prior(*self._theta_arguments(state), self.rng)


class ThetaWalk(_PaperStep, variable="theta"):
    """Move theta by a normal walk truncated at 0 (scheme θ.2 of appendix A.2).

    The walk's scale starts at 1 / mean dose and is tuned during warm-up.
    """

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        """Start a chain afresh."""
        super().setup_chain(rng, tune, draws)
        self._scale = 1 / np.exp(self.cohort.doses.log_dose).mean()
        self._tuned = 0

    def _update(self, state: _State) -> _Update:
        theta, accepted = paper_parameters.update_theta_by_walk(
            *self._theta_arguments(state), self._scale, self.rng
        )
        if self.tune:
            self._scale = paper_parameters.adapt_walk_scale(self._scale, accepted, self._tuned)
            self._tuned += 1
        return theta, accepted


class BetaMetropolis(_PaperStep, variable="beta"):
    """Move all coefficients by one normal random walk (appendix A.2)."""

    @cached_property
    def _scales(self) -> np.ndarray:
        return paper_parameters.beta_walk_scales(self.cohort.covariates)

    def _update(self, state: _State) -> _Update:
        p = state.parameters
        theta, _, baseline, dose, _ = self._theta_arguments(state)
        accepted = paper_parameters.update_beta(
            p.beta, self.cohort, baseline, theta, dose, self.priors, self._scales, self.rng
        )
        return p.beta, accepted


def paper_steps(model: pm.Model | None = None) -> list[GraphStep]:
    """Return the paper's whole sampler, for ``pm.sample(step=...)``.

    Parameters
    ----------
    model : pymc.Model, optional
        A graph from `Model.to_pymc`. The default is the enclosing model.

    Returns
    -------
    list of step methods
        One for each free variable. Theta gets scheme θ.2 under the Jeffreys prior and θ.1 under
        the others. For a Gaussian outcome with classical error they are Gustafson's Gibbs steps.
    """
    graph = pm.modelcontext(model)
    if hasattr(graph, "_berkson_gibbs"):
        return gibbs_steps(graph)
    jeffreys = graph_origin(graph).priors.theta.kind == JEFFREYS
    steps = (
        TrueDoseBlock,
        LatentDoseGibbs,
        StratumMeanGibbs,
        StratumVarianceGibbs,
        ClassicalShareMetropolis,
        CorrelationMetropolis,
        ThetaWalk if jeffreys else ThetaIndependence,
        BetaMetropolis,
    )
    free = CohortCodec(graph).names
    return [step(model=graph) for step in steps if step.variable in free]
