"""True log dose given the reconstructed one, with the latent L integrated out."""

from typing import Any


def log_dose_given_reconstruction(
    log_dose: Any, log_gsd: Any, share: Any, rho: Any, mu: Any, sigma2: Any
) -> tuple[Any, Any, Any]:
    """Return (mean, loading, sd) such that ``X = mean + loading * u + sd * e``.

    The stratum's shared error u and the person's own e are independent standard normals.
    Only arithmetic is used, so NumPy, PyTensor and Numba all run this one definition. With a
    classical share of 0, any mu and any positive sigma2 give the all-Berkson result.
    """
    variance = log_gsd * log_gsd
    reliability = sigma2 / (sigma2 + share * variance)
    mean = mu + reliability * (log_dose - mu)
    # Two roots, or a correlation fixed at 0 would give the share a NaN gradient.
    loading = log_gsd * (1 - share) ** 0.5 * rho**0.5
    sd = log_gsd * (reliability * share + (1 - share) * (1 - rho)) ** 0.5
    return mean, loading, sd


def own_berkson_sd(log_gsd: Any, share: Any, rho: Any) -> Any:
    """Return the SD of the part of Berkson error that is not shared."""
    return log_gsd * (1 - share) ** 0.5 * (1 - rho) ** 0.5


def log_mean_dose_given_reconstruction(
    log_dose: Any, log_gsd: Any, share: Any, rho: Any, mu: Any, sigma2: Any
) -> tuple[Any, Any, Any]:
    """Return the same for the log of dose averaged over own Berkson error. Then e is classical."""
    mean, loading, _ = log_dose_given_reconstruction(log_dose, log_gsd, share, rho, mu, sigma2)
    sd = log_dose_given_reconstruction(log_dose, log_gsd, share, 1.0, mu, sigma2)[2]
    return mean + own_berkson_sd(log_gsd, share, rho) ** 2 / 2, loading, sd
