"""An exposure model of any shape: weights on a grid (Gustafson 2004, section 4.7)."""

from dataclasses import dataclass

from berkson.data.errors import ModelError
from berkson.models.exposures.base import Spec
from berkson.models.options import number, whole_number


@dataclass(frozen=True, kw_only=True)
class GridDistribution:
    """True values that may be skewed or have several modes, for ``ClassicalError(exposure=)``.

    Each true value is one of some equally spaced points, whose probabilities are estimated.
    `sample` fits it, for every family but "cox" and "matched".

    Parameters
    ----------
    reverse : str, optional
        Covariates that are related to the true value, such as ``"age + female"``. Each is
        regressed on the true value and on those before it: by logistic regression if it has two
        values, and otherwise by linear regression. Any other covariate is assumed to be
        independent of the true value, given these.
    points : int, optional
        The number of points. By default they are half of the error's SD apart. Either way
        they reach 2.5 of those SDs past the measurements.
    concentration : float, default 0.25
        The parameter of the probabilities' Dirichlet prior, which acts like that many more
        people at each point. Gustafson's 1 leaves the effect under-corrected in small studies.
    """

    reverse: str | None = None
    points: int | None = None
    concentration: float = 0.25

    def __post_init__(self) -> None:
        if not isinstance(self.reverse, str | None):
            raise ModelError(
                f"reverse must be a formula such as 'age + female', not {self.reverse!r:.60}."
            )
        if self.points is not None:
            object.__setattr__(self, "points", whole_number("points", self.points, 3))
        concentration = number("concentration", self.concentration, 0, open_=True)
        object.__setattr__(self, "concentration", concentration)


def grid_words(spec: Spec) -> str:
    """Describe the exposure model from a model's specification."""
    if "grid" not in spec:
        return "known for everyone"
    stated, grid = spec["exposure"]["exposure"], spec["grid"]
    scale = " on the log scale" if spec["exposure"]["multiplicative"] else ""
    related = (
        "independent of any covariates"
        if stated["reverse"] is None
        else f"with {stated['reverse'].lstrip('~ ')} regressed on it"
    )
    return (
        f"on a grid of {grid['points']} points from {grid['low']:.3g} to {grid['high']:.3g}{scale} "
        f"with Dirichlet({stated['concentration']:g}) weights, {related}"
    )


def grid_prose(spec: Spec) -> str:
    """Describe it for a methods section."""
    reverse = (spec["exposure"]["exposure"]["reverse"] or "").lstrip("~ ")
    related = f", and {reverse} was modelled given it" if reverse else ""
    return f"distributed on a grid with Dirichlet weights{related}"
