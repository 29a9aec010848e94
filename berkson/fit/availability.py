"""Which estimators are defined for which models."""

from collections.abc import Callable
from typing import Any

from berkson.data.errors import ModelError
from berkson.fit.settings import require_model
from berkson.models.arrays import require_centered_form
from berkson.models.exposures.normal_errors import NormalErrors
from berkson.models.exposures.reconstructed_arrays import MeasuredDoses
from berkson.models.model import Model


def refusal(model: Model, method: str) -> str | None:
    """Say why the estimator with this function name cannot fit the model, and name one that can.

    Returns None if it can.
    """
    if method not in _RULES:
        return f"Unknown method {method!r}. Choose from: {', '.join(_RULES)}."
    if getattr(model, "_further", None) and method not in ("sample", "naive"):
        return f"bk.{method} corrects one error-prone variable, not several. Use bk.sample."
    if method in ("maximum_likelihood", "regression_calibration", "simex"):
        return _needs_a_prior(model) or _RULES[method](model)
    return _RULES[method](model)


def require_available(model: Any, method: str) -> None:
    """Raise a ModelError unless `model` is a Model that this estimator can fit."""
    require_model(model)
    if reason := refusal(model, method):
        raise ModelError(reason)


def _needs_a_prior(model: Model) -> str | None:
    measured = model._measured
    if not isinstance(measured, NormalErrors) or measured.exact:
        return None
    classical, berkson = measured.classical, measured.berkson
    unidentified = classical and classical.sd is None and not classical.error_freedom.any()
    if unidentified or (berkson and berkson.sd is None):
        return (
            "Only its prior says how large the error is, and this method uses no priors. Give the "
            "SD as a number, or use bk.sample."
        )
    return None


def _maximum_likelihood(model: Model) -> str | None:
    measured = model._measured
    if model._outcome.groups is None or measured.exact or measured.has_realizations:
        return None
    return (
        f"With family={model._family!r} people are compared with each other, so their errors "
        "cannot be integrated out one at a time. Use bk.sample or bk.regression_calibration."
    )


def _mcem(model: Model) -> str | None:
    if not model._is_papers:
        other = "sample" if refusal(model, "maximum_likelihood") else "maximum_likelihood"
        return (
            "MCEM is defined only for a binary outcome, a ReconstructedDose and response='err', "
            f"without modifiers. Use bk.{other}."
        )
    try:
        require_centered_form(
            model._doses.arrays.at_midpoints(), "bk.maximum_likelihood, which has the same estimate"
        )
    except ModelError as error:
        return str(error)
    return None


def _simex(model: Model) -> str | None:
    if model._measured.has_classical_error:
        return None
    remedy = (
        "Give a classical_share above 0, or use"
        if isinstance(model._measured, MeasuredDoses)
        else "Use"
    )
    other = "sample" if refusal(model, "maximum_likelihood") else "maximum_likelihood"
    return (
        f"SIMEX corrects classical error, and this model has none. {remedy} bk.{other} or "
        "bk.regression_calibration."
    )


def _model_average(model: Model) -> str | None:
    if model._measured.has_realizations:
        return None
    return (
        "Model averaging is over the realizations of a bk.DoseRealizations, and this model has "
        "none. Use bk.sample."
    )


_RULES: dict[str, Callable[[Model], str | None]] = {
    "sample": lambda model: None,
    "maximum_likelihood": _maximum_likelihood,
    "mcem": _mcem,
    "regression_calibration": lambda model: None,
    "simex": _simex,
    "model_average": _model_average,
    "naive": lambda model: None,
}
