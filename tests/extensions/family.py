"""An example of a new family: overdispersed counts, with eta the log rate."""

import numpy as np
import pandas as pd
from scipy.special import digamma, gammaln

from berkson.data.columns import numbers, refuse_rows
from berkson.models.families.base import Family, whole_numbers
from berkson.models.options import Option
from berkson.models.priors.distributions import SD_PRIORS, HalfCauchy, PriorSlot
from berkson.numerics.array_math import namespace, softplus


class NegativeBinomial(Family):
    """Each person's rate is multiplied by a gamma variable of mean 1 and SD `frailty_sd`."""

    arguments = {"visits": Option("each person's visits", required=True, phrase="{} as the offset")}
    parameters = ("frailty_sd",)
    measure = "rate"
    contrast = "rate ratio"
    risk = "rate"
    regression = "negative binomial regression"
    inverse_link = staticmethod(np.exp)

    def __init__(self, columns, settings):
        self.values = whole_numbers(columns["outcome"])
        self.visits = numbers(columns["visits"])
        refuse_rows(columns["visits"], self.visits <= 0, "is not positive", "Remove those rows.")
        self.columns = {"visits": pd.Series(self.visits)}

    def _log_odds(self, eta, frailty_sd):
        return eta + np.log(self.visits) + 2 * namespace(frailty_sd).log(frailty_sd)

    def log_likelihood(self, eta, frailty_sd):
        counts, shape = self.values, frailty_sd**-2
        log_odds = self._log_odds(eta, frailty_sd)
        log_gamma = getattr(namespace(shape), "gammaln", gammaln)  # NumPy has none
        ways = log_gamma(shape + counts) - log_gamma(shape) - gammaln(counts + 1)
        return ways + log_odds * counts - softplus(log_odds) * (shape + counts)

    def score(self, eta, frailty_sd):
        chance = np.exp(-softplus(-self._log_odds(eta, frailty_sd)))
        return self.values - (frailty_sd**-2 + self.values) * chance

    def own_scores(self, eta, frailty_sd):
        shape = frailty_sd**-2
        by_shape = digamma(shape + self.values) - digamma(shape)
        by_shape = by_shape - softplus(self._log_odds(eta, frailty_sd))
        return {"frailty_sd": 2 * (self.score(eta, frailty_sd) - shape * by_shape) / frailty_sd}

    def prior_slots(self, design):
        return {"frailty_sd": PriorSlot(SD_PRIORS, HalfCauchy(1))}

    def simulate(self, eta, frailty_sd, rng):
        chance = np.exp(-softplus(self._log_odds(eta, frailty_sd)))
        return rng.negative_binomial(frailty_sd**-2, chance)

    @classmethod
    def words(cls, arguments):
        return f"negative binomial, over {arguments['visits']}"
