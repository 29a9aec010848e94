"""The linear predictor eta, from the parameters and the true exposure."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from berkson.models.dimensions import summary_names
from berkson.models.responses import Response
from berkson.models.scatter import Average, Scatter
from berkson.numerics.array_math import Numeric, Parameters, namespace

# A search may step just past the floor of theta, where the relative risk would be negative.
_LEAST_RELATIVE_RISK = 1e-100


@dataclass(frozen=True)
class Predictor:
    """``eta = covariates @ beta + effect(exposure)``, for arrays or tensors.

    Parameters come as a dict, laid out as in `dimensions`. The exposure's last axis runs over the
    rows. With categories, eta gains an axis for them before that one.
    """

    response: Response
    additive: bool  # the excess is added to eta, not put through log(1 + excess)
    covariates: np.ndarray
    coefficients: tuple[str, ...]
    modifiers: np.ndarray
    modifier_terms: tuple[str, ...]
    categories: tuple[str, ...]
    # Each row's largest possible dose, if there is one. It is 0 for a row that is never at risk.
    highest: np.ndarray | None
    exponential: bool = False  # the excess is a log relative risk
    average: Average | None = None  # over each row's own error, if the exposure is only its mean

    @property
    def dimensions(self) -> dict[str, dict[str, tuple[str, ...]]]:
        """Each parameter's dimensions and their labels, in the order of a summary."""
        each = {"category": self.categories} if self.categories else {}
        found = {self.response.effect: each}
        if self.response.theta2_power:
            found["theta2"] = each
        if self.modifier_terms:
            found["modifier"] = {**each, "modifier_term": self.modifier_terms}
        if self.coefficients:
            found["beta"] = {**each, "coefficient": self.coefficients}
        return found

    @property
    def effect_rows(self) -> list[str]:
        """The rows of a summary that hold theta or the slope."""
        return summary_names(self.response.effect, [self.categories] if self.categories else [])

    def take(self, rows: np.ndarray) -> "Predictor":
        """Return that of some of the rows, which may repeat."""
        return replace(
            self,
            covariates=self.covariates.take(rows, axis=0),
            modifiers=self.modifiers.take(rows, axis=0),
            highest=None if self.highest is None else self.highest[rows],
            average=self.average and self.average.take(rows),
        )

    @property
    def straight(self) -> bool:
        """Whether the relative risk, or the mean, is linear in the exposure."""
        if self.response.log_linear:
            return not self.exponential
        return self.response.polynomial and not self.response.theta2_power

    def averaged(self, scatter: Scatter | None) -> "Predictor":
        """Return it with the relative risk averaged over an error, if that has a mean."""
        if scatter is None or self.straight:
            return self.unaveraged()
        rule = scatter.average(polynomial=self.response.polynomial, exponential=self.exponential)
        return replace(self, average=rule)

    def unaveraged(self) -> "Predictor":
        """Return it as a function of the true exposure itself."""
        return self if self.average is None else replace(self, average=None)

    @property
    def modifier_rows(self) -> list[str]:
        """The names of the modifiers' priors."""
        return summary_names("modifier", [self.modifier_terms])

    def __call__(self, parameters: Parameters, exposure: Numeric) -> Numeric:
        """Return eta."""
        effect = self.effect(parameters, exposure)
        return effect + parameters["beta"] @ self.covariates.T if self.coefficients else effect

    def effect(self, parameters: Parameters, exposure: Numeric) -> Numeric:
        """Return the exposure's part of eta: the log relative risk, or the change in the mean."""
        excess = self.excess(parameters, exposure)
        if self.additive:
            return excess
        xp = namespace(excess)
        return xp.log(xp.maximum(1 + excess, _LEAST_RELATIVE_RISK))

    def gradient(
        self, parameters: Parameters, exposure: np.ndarray, score: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Turn a derivative by eta into those by the parameters and by the exposure.

        Those by the parameters are summed over any leading axes of the exposure.
        """
        leading = tuple(range(score.ndim - 1 - bool(self.categories)))
        gradient = {"beta": score.sum(leading) @ self.covariates} if self.coefficients else {}
        rule = self.average
        exposures = [exposure] if rule is None else rule.exposures(exposure)
        excesses = [self._excess(parameters, each) for each in exposures]
        mean, shares = (excesses[0], ()) if rule is None else rule.combine(excesses)
        if not self.additive:
            score = score / np.maximum(1 + mean, _LEAST_RELATIVE_RISK)
        if rule is None:
            return gradient, self._add_gradient(gradient, parameters, exposure, mean, score)
        by_exposure = 0.0
        for node, each, excess, share in zip(rule.nodes, exposures, excesses, shares, strict=True):
            slope = self._add_gradient(gradient, parameters, each, excess, score * share)
            by_exposure += slope * node if rule.multiplicative else slope
        return gradient, np.asarray(by_exposure)

    def _add_gradient(
        self,
        gradient: dict[str, np.ndarray],
        parameters: Parameters,
        exposure: np.ndarray,
        excess: np.ndarray,
        score: np.ndarray,
    ) -> np.ndarray:
        """Add what a derivative by the excess gives the parameters, and return that by exposure."""
        leading = tuple(range(score.ndim - 1 - bool(self.categories)))
        dose, theta, theta2, multiplier = self._arguments(parameters, exposure)
        found = {}
        if self.modifier_terms:
            by_term = dose if self.response.log_linear else excess
            found["modifier"] = (score * by_term).sum(leading) @ self.modifiers
        parts = self.response.derivatives(dose, theta, theta2)
        score = score * multiplier
        by_exposure = score * parts.pop("dose")
        found |= {name: (score * part).sum((*leading, -1)) for name, part in parts.items()}
        for name, term in found.items():
            gradient[name] = gradient[name] + term if name in gradient else term
        return by_exposure.sum(axis=-2) if self.categories else by_exposure

    def excess(self, parameters: Parameters, exposure: Numeric) -> Numeric:
        """Return the excess with its modifiers, averaged over any own error."""
        if (rule := self.average) is None:
            return self._excess(parameters, exposure)
        return rule.combine([self._excess(parameters, x) for x in rule.exposures(exposure)])[0]

    def floor(self, parameters: Parameters) -> Numeric:
        """Return the least theta, given the other parameters, for which no risk is negative."""
        if self.additive:
            return -np.inf
        if self.highest is None:
            return 0.0
        return self.floors(parameters).max(axis=-1)

    def floors(self, parameters: Parameters) -> Numeric:
        """Return the floor that each combination of modifiers sets, if doses are bounded."""
        highest, modifiers = self._extremes
        theta2 = self._by_row(parameters, "theta2")
        multiplier = 1.0
        if self.modifier_terms:
            log_multiplier = parameters["modifier"] @ modifiers.T
            multiplier = namespace(log_multiplier).exp(log_multiplier)
        return self.response.floor(highest, theta2, multiplier)

    @property
    def theta2_floor(self) -> float:
        """The least theta2."""
        limited = self.response.theta2_limits_risk and not self.additive and self.highest is None
        return 0.0 if limited else -np.inf

    @cached_property
    def _extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the highest dose of each exposed combination of modifiers, and those."""
        assert self.highest is not None
        by_row = self.highest
        if self.average is not None:
            by_row = np.max(self.average.exposures(by_row), axis=0)
        if not self.modifier_terms:
            return by_row.max(keepdims=True), self.modifiers[:1]
        combinations, which = np.unique(self.modifiers, axis=0, return_inverse=True)
        highest = np.zeros(len(combinations))
        np.maximum.at(highest, which, by_row)
        return highest[highest > 0], combinations[highest > 0]

    def _by_row(self, parameters: Parameters, name: str) -> Numeric:
        value = parameters.get(name)
        return value[:, None] if self.categories and value is not None else value

    def _arguments(self, parameters: Parameters, exposure: Numeric) -> tuple[Numeric, ...]:
        """Return the exposure, theta, theta2 and the excess's multiplier, ready to broadcast."""
        theta = self._by_row(parameters, self.response.effect)
        multiplier = 1.0
        if self.modifier_terms:
            change = parameters["modifier"] @ self.modifiers.T
            if self.response.log_linear:
                theta = theta + change
            else:
                multiplier = namespace(change).exp(change)
        dose = exposure[..., None, :] if self.categories else exposure
        return dose, theta, self._by_row(parameters, "theta2"), multiplier

    def _excess(self, parameters: Parameters, exposure: Numeric) -> Numeric:
        dose, theta, theta2, multiplier = self._arguments(parameters, exposure)
        excess = self.response.excess(dose, theta, theta2)
        return excess * multiplier if self.modifier_terms else excess


class PredictorDraws:
    """Takes parameters whose first axis runs over draws.

    A Predictor already gives each category parameters of its own, so draws pose as categories.
    """

    def __init__(self, predictor: Predictor) -> None:
        self._stacked = replace(predictor, categories=("draws",))
        self._names, self._effect = tuple(predictor.dimensions), predictor.response.effect
        self._axes = 1 + bool(predictor.categories)

    def __call__(self, draws: Parameters, exposure: np.ndarray) -> np.ndarray:
        """Return eta, with the draws' axis after any leading axes of the exposure."""
        return self._unstack(draws, self._stacked(self._stack(draws), exposure))

    def effect(self, draws: Parameters, exposure: np.ndarray) -> np.ndarray:
        """Return the exposure's part of eta."""
        return self._unstack(draws, self._stacked.effect(self._stack(draws), exposure))

    def floor(self, draws: Parameters) -> np.ndarray:
        """Return the least theta, given the other parameters, in the shape of theta."""
        effect = draws[self._effect]
        floor = self._stacked.floor(self._stack(draws))
        return np.full(effect.size, floor).reshape(effect.shape)

    def _stack(self, draws: Parameters) -> Parameters:
        return {
            name: draws[name].reshape(-1, *draws[name].shape[self._axes :])
            for name in self._names
            if name in draws
        }

    def _unstack(self, draws: Parameters, eta: np.ndarray) -> np.ndarray:
        return eta.reshape(*eta.shape[:-2], *draws[self._effect].shape, eta.shape[-1])
