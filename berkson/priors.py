"""Prior distributions, for ``Model(priors=...)``."""

from berkson.models.priors import InverseGamma, Jeffreys, LogNormal, Normal, TruncatedNormal

__all__ = ["InverseGamma", "Jeffreys", "LogNormal", "Normal", "TruncatedNormal"]
