"""Likelihoods in NumPy, maximised by SciPy from many starts. Nothing here uses berkson."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.stats import chi2

CUTOFF = chi2.ppf(0.95, 1)
GSD, SET_SIZE = 1.3, 4
MODIFIERS = {None: [], "female": ["female"], "age": ["age"], "town": ["town_b", "town_c"]}
EFFECTS = {"null": (152, 0.0), "small": (60, 1.0), "weak": (200, 0.4), "strong": (300, 2.0)}


def log_sum_exp(x, axis):
    top = x.max(axis)
    return top + np.log(np.exp(x - np.expand_dims(top, axis)).sum(axis))


def simulated(family, response, modifier, size, seed, exposure):
    """Return a seeded study. Its truth is an excess in proportion to dose."""
    name = "-".join(map(str, (family, response, modifier, size, seed, exposure)))
    people, theta = EFFECTS[size]
    rng = np.random.default_rng([seed, *name.encode()])
    true = dose = rng.gamma(1.5, 0.6, people).clip(max=4).round(2) * (rng.random(people) > 0.15)
    realizations = None
    if exposure == "realizations":
        errors = rng.normal(0, 0.3, (7, 1)) + rng.normal(0, 0.15, (7, people))
        true, *realizations = dose * np.exp(errors)
    if exposure == "berkson":
        true = dose * GSD ** rng.normal(size=people)
    town = rng.integers(3, size=people)
    table = pd.DataFrame({"dose": dose, "z": rng.normal(size=people), "trials": 5, "years": 4})
    table = table.assign(female=rng.integers(2, size=people), age=rng.integers(-2, 4, people))
    table = table.assign(town_b=1 * (town == 1), town_c=1 * (town == 2))
    excess = theta * true * np.exp(0.3 * table[MODIFIERS[modifier]].to_numpy().sum(axis=1))
    eta = (excess if family == "gaussian" else np.log1p(excess)) + 0.4 * table["z"].to_numpy()
    noisy = eta + rng.gumbel(size=people)
    table = table.assign(set=np.arange(people) // SET_SIZE, time=np.exp(-noisy))
    table["y"] = _outcome(family, eta, noisy, rng)
    return Study(family, response, table, modifier, exposure, realizations)


def _outcome(family, eta, noisy, rng):
    match family:
        case "bernoulli" | "binomial":
            return rng.binomial(1 if family == "bernoulli" else 5, 1 / (1 + np.exp(1.5 - eta)))
        case "poisson":
            return rng.poisson(4 * np.exp(eta - 2))
        case "gaussian":
            return eta + rng.normal(size=eta.size)
        case "matched":
            sets = noisy.reshape(-1, SET_SIZE)
            return 1 * (sets == sets.max(axis=1, keepdims=True)).ravel()
        case "cox":
            return 1 * (noisy >= np.quantile(noisy, 0.6))
    scores = np.array([0 * eta, eta - 1, eta - 1.3]) + rng.gumbel(size=(3, eta.size))
    return np.array(["a", "b", "c"])[scores.argmax(axis=0)]


class Study:
    """The model y ~ z. `exposure` is "exact", "realizations" or "berkson": lognormal, unshared."""

    def __init__(self, family, response, table, modifier=None, exposure="exact", realizations=None):
        self.family, self.response, self.table = family, response, table
        self.modifier, self.exposure = modifier, exposure
        self.y, self.z = table["y"].to_numpy(), table["z"].to_numpy()
        self.terms = table[MODIFIERS[modifier]].to_numpy(float)
        self.doses = np.atleast_2d(table["dose"] if realizations is None else realizations)
        if exposure == "berkson":
            nodes, weights = np.polynomial.hermite_e.hermegauss(16)
            self.doses = self.doses * GSD ** nodes[:, None]
            self.log_weights = np.log(weights / weights.sum())[:, None]
        self.categories = [None]
        if family == "multinomial":
            self.categories, self.y = ["b", "c"], np.unique(self.y, return_inverse=True)[1]
        if family == "cox":
            self.latest_first = np.argsort(-table["time"].to_numpy())
        self.additive = family == "gaussian" or response == "linear"
        self.curved = response in ("linear-quadratic", "linear-exponential")
        self.positive = exposure == "berkson" and not self.additive

    @cached_property
    def rows(self):
        """Name the entries of a point, a category at a time."""
        names = [("slope" if self.response == "linear" else "theta", None)]
        names += [("theta2", None)] * self.curved
        names += [("modifier", term) for term in MODIFIERS[self.modifier]]
        names += [("beta", "z")] + [("beta", "Intercept")] * (self.family not in ("cox", "matched"))
        names = [(term, None) if name == "beta" else (name, term) for name, term in names]
        labels = [
            (name, ", ".join(filter(None, (category, term))))
            for category in self.categories
            for name, term in names
        ]
        return [f"{name}[{label}]" if label else name for name, label in labels]

    def _parts(self, point):
        for each in point.reshape(len(self.categories), -1):
            first, last = 1 + self.curved, 1 + self.curved + self.terms.shape[1]
            yield each[0], each[1] * self.curved, self.terms @ each[first:last], each[last:]

    def _excess(self, theta, theta2, modification, dose):
        if self.response == "linear":
            return (theta + modification) * dose
        if self.response == "linear-exponential":
            return theta * dose * np.exp(np.minimum(theta2 * dose + modification, 300))
        return (theta * dose + theta2 * dose**2) * np.exp(np.minimum(modification, 300))

    def room(self, point):
        """Return the least relative risk at any dose up to a row's highest, in each category."""
        least = []
        for theta, theta2, modification, _ in self._parts(point):
            turn = -theta / (2 * theta2) if theta2 > 0 else np.inf
            if self.response == "linear-exponential":
                turn = -1 / theta2 if theta2 < 0 else np.inf
            dose = np.minimum(self.doses.max(axis=0), turn if turn > 0 else np.inf)
            least.append(np.arcsinh(1 + self._excess(theta, theta2, modification, dose).min()))
        return np.array(least)

    def log_likelihood(self, point):
        etas, y = [], self.y
        for theta, theta2, modification, beta in self._parts(point):
            excess = self._excess(theta, theta2, modification, self.doses)
            effect = excess if self.additive else np.log(np.maximum(1 + excess, 1e-12))
            etas.append(effect + beta[0] * self.z + beta[1:].sum())
        eta = etas[0]
        match self.family:
            case "bernoulli" | "binomial":
                rows = y * eta - (1 if self.family == "bernoulli" else 5) * np.logaddexp(0, eta)
            case "poisson":
                rows = y * eta - 4 * np.exp(np.minimum(eta, 100))
            case "gaussian":
                squares = np.sum((y - eta) ** 2, axis=1, keepdims=True)
                variance = squares.min() / y.size
                for _ in range(5 * (len(eta) > 1)):  # EM: realizations share the variance
                    weights = np.exp((squares.min() - squares) / 2 / variance)
                    variance = np.average(squares, weights=weights) / y.size
                rows = -(y.size * np.log(variance) + squares / variance) / 2
            case "matched":
                sets = eta.reshape(len(eta), -1, SET_SIZE)
                rows = eta[:, y == 1] - log_sum_exp(sets, 2)
            case "cox":
                eta, y = eta[:, self.latest_first], y[self.latest_first]
                rows = y * (eta - np.logaddexp.accumulate(eta, axis=1))
            case _:
                rows = (y == 1) * eta + (y == 2) * etas[1] - np.logaddexp(0, np.logaddexp(*etas))
        if self.exposure == "berkson":
            return log_sum_exp(rows + self.log_weights, 0).sum()
        return log_sum_exp(rows.sum(axis=1), 0)

    def _point(self, x, held):
        """Let the search move the asinh of the mean excess in place of theta, or of theta2."""
        point = x.copy()
        for entry, value in held.items():
            point[entry] = value
        if self.response != "linear":
            exponential, width = (
                self.response == "linear-exponential",
                x.size // len(self.categories),
            )
            for k, (_, theta2, modification, _) in enumerate(self._parts(point)):
                dose = self.doses[len(self.doses) // 2]
                exponent = np.minimum(modification + exponential * theta2 * dose, 300)
                mean = max(np.mean(dose * np.exp(exponent)), 1e-200)
                for entry in range(k * width, k * width + 1 + (self.curved and not exponential)):
                    point[entry] = held.get(entry, np.sinh(x[entry]) / mean)
        return point

    def highest(self, held=None, climbs=4, also=()):
        """Return the highest log-likelihood, and where it is, with some rows held at values."""
        held = {self.rows.index(row): value for row, value in (held or {}).items()}
        rng, kinds = np.random.default_rng(0), np.array([row.split("[")[0] for row in self.rows])
        exponents = (kinds == "modifier") | ((kinds == "theta2") & ("exp" in self.response))
        scales = np.isin(kinds, ["theta", "theta2"]) & ~exponents
        reach = np.where(exponents, np.where(kinds == "theta2", 45.0, 30.0), 30.0)
        bounds = np.column_stack([np.where(scales & self.positive, 0, -reach), reach])
        bounds[exponents & (kinds == "theta2"), 0] = -500

        neutral = 0.5 * scales + 0.4 * (kinds == "z") - 1.3 * (kinds == "Intercept")
        falling = np.where(scales, -0.05, neutral * (not self.additive))

        def loss(x):
            return -self.log_likelihood(self._point(x, held))

        def room(x):
            return np.ones(1) if self.additive or self.positive else self.room(self._point(x, held))

        def climb(x):
            limits = {"type": "ineq", "fun": room}
            options = {"ftol": 1e-6, "maxiter": 60}
            return minimize(
                loss, x, method="SLSQP", bounds=bounds, constraints=limits, options=options
            ).x

        with np.errstate(all="ignore"):
            ends = [climb(np.clip(x, *bounds.T)) for x in (neutral, falling, *also)]
            centre = min(ends, key=loss)
            spread = rng.normal(size=(30 * climbs, kinds.size))
            spread *= np.where(exponents, np.exp(rng.uniform(-1, 3, spread.shape)), 0.7 * scales)
            spread *= rng.random(spread.shape) < 0.7
            centres = np.array([centre * ~exponents, neutral])[np.arange(len(spread)) % 2]
            starts = np.clip(centres + spread, *bounds.T)
            scores = np.array([loss(x) if room(x).min() >= 0 else np.inf for x in starts])
            # The best start of each band of the exponents, so that no one ridge supplies them all.
            bands = np.array_split(np.argsort(starts @ (exponents + 1e-3 * scales)), climbs)
            ends += [climb(starts[band[scores[band].argmin()]]) for band in bands]
            ends = [x for x in ends if room(x).min() > -1e-7 and np.isfinite(loss(x))]
            return max(
                ((-loss(x), x) for x in ends), key=lambda end: end[0], default=(-np.inf, centre)
            )
