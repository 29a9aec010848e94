"""The benchmark model for general-purpose samplers, written as an expert would write it.

Every form integrates out L, and samples the log odds at the mean dose with a centred covariate in
place of the intercept, which removes the ridge with theta.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import berkson as bk
from berkson.models.exposures.reconstructed.cohort import cohort_of
from berkson.models.exposures.reconstructed.given_data import log_dose_given_reconstruction
from berkson.models.model import problem_of

# The fewest Gauss-Hermite nodes that keep each person's probability within 0.1%.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_WEIGHTS /= _WEIGHTS.sum()


def pymc_graph(model: bk.Model, integrate_true_dose: bool) -> pm.Model:
    """Return the non-centred model, with or without a latent error for each person."""
    outcome, covariates, doses = cohort_of(problem_of(model))
    female, stratum, strata = covariates[:, 1], doses.stratum, doses.rho_low.size
    with pm.Model() as graph:
        log = pm.distributions.transforms.log
        theta = pm.TruncatedNormal("theta", 8.5, 20, lower=0, default_transform=log, initval=5)
        slope = pm.Normal("female", 0, 1000**0.5)
        level = pm.Flat("level", initval=-3)
        ridge = pt.log1p(theta * np.exp(doses.log_dose).mean())
        intercept = pm.Deterministic(
            "Intercept", level - slope * female[outcome > 0].mean() - ridge
        )
        pm.Potential("intercept_prior", -(intercept**2) / 2000)
        share = pm.Uniform("classical_share", doses.share_low, doses.share_high)
        rho = pm.Uniform("rho", doses.rho_low, doses.rho_high)
        mu = pm.Normal("mu", doses.log_dose.mean(), 1000**0.5, shape=strata)[stratum]
        sigma2 = pm.InverseGamma("sigma2", 0.05, 1 / 3, shape=strata, initval=np.ones(strata))[
            stratum
        ]
        pm.Normal("W", mu, pt.sqrt(sigma2 + share * doses.log_gsd**2), observed=doses.log_dose)
        shift = pm.Normal("shared_error", shape=strata) * pt.sqrt((1 - share) * rho)
        mean, _, sd = log_dose_given_reconstruction(
            pt.as_tensor(doses.log_dose),
            pt.as_tensor(doses.log_gsd),
            share,
            rho[stratum],
            mu,
            sigma2,
        )
        mean += doses.log_gsd * shift[stratum]
        baseline = pt.exp(intercept) * (1 + pt.expm1(slope) * female)
        if integrate_true_dose:
            # Unrolled, so that PyTensor fuses it into one loop; opposite nodes share an exp.
            excess = baseline * theta * pt.exp(mean)
            healthy = _WEIGHTS[2] / (1 + baseline + excess)
            for node, weight in zip(_NODES[3:], _WEIGHTS[3:], strict=True):
                factor = pt.exp(node * sd)
                healthy += weight / (1 + baseline + excess * factor)
                healthy += weight / (1 + baseline + excess / factor)
        else:
            dose = pt.exp(mean + sd * pm.Normal("own_error", shape=outcome.size))
            healthy = 1 / (1 + baseline * (1 + theta * dose))
        pm.Potential("outcome", pt.log(outcome + (1 - 2 * outcome) * healthy).sum())
    return graph


_JAGS_MODEL = """model {
  theta ~ dnorm(8.5, 1 / 400) T(0, )
  slope ~ dnorm(0, 0.001)
  offset <- slope * mean_female + log(1 + theta * mean_dose)
  level ~ dnorm(offset, 0.001)
  Intercept <- level - offset
  baseline[1] <- exp(Intercept)
  baseline[2] <- exp(Intercept + slope)
  share ~ dunif(share_low, share_high)
  for (s in 1:strata) {
    rho[s] ~ dunif(rho_low[s], rho_high[s])
    mu[s] ~ dnorm(mean_log_dose, 0.001)
    precision[s] ~ dgamma(0.05, 1 / 3)
    sigma2[s] <- 1 / precision[s]
    u[s] ~ dnorm(0, 1)
    shift[s] <- u[s] * sqrt((1 - share) * rho[s])
    own[s] <- (1 - share) * (1 - rho[s])
  }
  for (i in 1:people) {
    tau[i] <- 1 / (sigma2[k[i]] + share * t2[i])
    w[i] ~ dnorm(mu[k[i]], tau[i])
    lambda[i] <- sigma2[k[i]] * tau[i]
    e[i] ~ dnorm(0, 1)
    dose[i] <- exp(mu[k[i]] + lambda[i] * (w[i] - mu[k[i]])
                   + t[i] * (shift[k[i]] + e[i] * sqrt(lambda[i] * share + own[k[i]])))
    y[i] ~ dbern(1 - 1 / (1 + baseline[sex[i]] * (1 + theta * dose[i])))
  }
}"""


def run_jags(model: bk.Model, tune: int, draws: int) -> tuple[dict[str, np.ndarray], float]:
    """Return one chain's draws by parameter, and the seconds spent after compiling."""
    outcome, covariates, doses = cohort_of(problem_of(model))
    data = {
        "y": outcome,
        "sex": covariates[:, 1] + 1,
        "w": doses.log_dose,
        "t": doses.log_gsd,
        "t2": doses.log_gsd**2,
        "k": doses.stratum + 1,
        "people": outcome.size,
        "strata": doses.rho_low.size,
        "mean_female": covariates[outcome > 0, 1].mean(),
        "mean_dose": np.exp(doses.log_dose).mean(),
        "mean_log_dose": doses.log_dose.mean(),
        **{
            name: getattr(doses, name)
            for name in ("share_low", "share_high", "rho_low", "rho_high")
        },
    }
    start = {"theta": 5, "level": -3, "precision": np.ones(doses.rho_low.size), ".RNG.seed": 1}
    monitors = ("theta", "Intercept", "slope", "share", "rho", "mu", "sigma2", "u")
    return jags_draws(_JAGS_MODEL, data, start, monitors, tune, draws)


def jags_draws(
    text: str,
    data: dict,
    start: dict,
    monitors: tuple[str, ...],
    tune: int,
    draws: int,
    *,
    glm: bool = False,
) -> tuple[dict[str, np.ndarray], float]:
    """Run one chain of any model, with the glm module if asked, and return as `run_jags` does."""
    setup = "load glm\n" if glm else ""
    setup += 'model in "model"\ndata in "data"\ncompile\nparameters in "start"\ninitialize\n'
    sampling = f"adapt {tune}\n" + "".join(f"monitor {name}\n" for name in monitors)

    def dump(values: dict) -> str:
        return "".join(
            f'"{k}" <- c({", ".join(map(str, np.ravel(v)))})\n' for k, v in values.items()
        )

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model").write_text(text)
        (folder / "data").write_text(dump(data))
        (folder / "start").write_text(dump(start) + '".RNG.name" <- "base::Mersenne-Twister"\n')
        seconds = []
        for script in (setup, f"{setup}{sampling}update {draws}\ncoda *\n"):
            (folder / "script").write_text(script + "exit\n")
            started = time.perf_counter()
            subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
            seconds.append(time.perf_counter() - started)
        names = [line.split()[0] for line in (folder / "CODAindex.txt").read_text().splitlines()]
        values = np.loadtxt(folder / "CODAchain1.txt", usecols=1).reshape(len(names), 1, draws)
    return dict(zip(names, values, strict=True)), seconds[1] - seconds[0]
