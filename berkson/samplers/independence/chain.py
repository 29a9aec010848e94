"""Metropolis-Hastings chains whose proposals mostly do not depend on where they are.

Such proposals can be drawn and evaluated in batches, which is what makes NumPy fast enough.
"""

import numpy as np

from berkson.engine.posterior import Posterior, joined
from berkson.samplers.independence.proposal import Mixture

# One random-walk step, which frees a chain that is stuck in a tail, then independent proposals.
CYCLE = 16


class Chains:
    """They share a proposal that no longer adapts, and are otherwise independent."""

    def __init__(
        self, posterior: Posterior, proposal: Mixture, starts: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._posterior, self._proposal, self._rng = posterior, proposal, rng
        self._current = posterior(starts)
        self._walk = 2.38 * np.linalg.cholesky(proposal.within / starts.shape[1]).T

    def cycle(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take `CYCLE` steps.

        Returns, by step and chain, the positions, the realizations' probabilities there, and
        whether the step was accepted.
        """
        here, chains = self._current.positions, len(self._current.positions)
        walked = here + self._rng.standard_normal(here.shape) @ self._walk
        proposed = np.vstack([walked, self._proposal.draw((CYCLE - 1) * chains, self._rng)])
        known = joined(self._current, self._posterior(proposed))
        importance = known.log_density - self._proposal.log_density(known.positions)
        slack = self._rng.standard_exponential((CYCLE, chains))

        offered = np.arange(chains, (CYCLE + 1) * chains).reshape(CYCLE, chains)
        visited, state = np.empty_like(offered), np.arange(chains)
        for step, offer in enumerate(offered):
            merit = importance if step else known.log_density
            state = visited[step] = np.where(
                merit[offer] + slack[step] > merit[state], offer, state
            )
        self._current = known.take(state)
        return known.positions[visited], known.weight[visited], visited == offered
