"""Prior distributions, for ``Model(priors=...)``."""

from berkson.models.priors.distributions import (
    HalfCauchy,
    InverseGamma,
    Jeffreys,
    LogNormal,
    Normal,
    TruncatedNormal,
)

__all__ = ["HalfCauchy", "InverseGamma", "Jeffreys", "LogNormal", "Normal", "TruncatedNormal"]
