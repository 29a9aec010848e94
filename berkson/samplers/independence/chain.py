"""Metropolis-Hastings chains whose proposals mostly do not depend on where they are.

Such proposals can be drawn and evaluated in batches, which is what makes NumPy fast enough.
"""

from typing import override

import numpy as np

from berkson.data.errors import ModelError
from berkson.engine.posterior import Posterior, joined
from berkson.samplers.chain import Chain
from berkson.samplers.independence.laplace import Peak
from berkson.samplers.independence.proposal import Mixture, adapt

# One random-walk step, which frees a chain that is stuck in a tail, then independent proposals.
CYCLE = 16


class Metropolis:
    """Chains that share a proposal that no longer adapts, and are otherwise independent."""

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


class Ensemble(Chain):
    """Several chains, which share the warm-up. A draw is their positions, one after another."""

    def __init__(
        self, posterior: Posterior, peaks: list[Peak], chains: int, rng: np.random.Generator
    ) -> None:
        if not any(np.isfinite(peak.log_density) for peak in peaks):
            raise ModelError(
                "The posterior density is 0 where the sampler starts. Check that the priors suit "
                "the units of the data, or use sampler='nuts'."
            )
        self._posterior, self._peaks, self._chains, self._rng = posterior, peaks, chains, rng
        self._sweeps = 0
        self._share = 0.0  # of the adaptation, which is done
        self.width = chains * peaks[0].position.size
        self.accepted: list[np.ndarray] = []  # (step, chain), for each cycle
        self.weight = np.zeros(())  # each realization's probability, summed over the draws

    @override
    def advance(self, draws: np.ndarray, tune: int) -> None:
        while len(draws):
            if self._sweeps < tune:
                count = min(len(draws), tune - self._sweeps)
                self._warm_up(self._sweeps + count, tune)
            else:
                step = (self._sweeps - tune) % CYCLE
                count = min(len(draws), CYCLE - step)
                if step == 0:
                    self._positions, self._weights, accepted = self._metropolis.cycle()
                    self.accepted.append(accepted)
                draws[:count] = self._positions[step : step + count].reshape(count, -1)
                self.weight = self.weight + self._weights[step : step + count].sum(axis=(0, 1))
            self._sweeps += count
            draws = draws[count:]

    @override
    def acceptance(self) -> dict[str, np.ndarray]:
        rates = np.mean(self.accepted, axis=0)
        return {"random_walk": rates[0], "independent": rates[1:].mean(axis=0)}

    def _warm_up(self, sweeps: int, tune: int) -> None:
        """Adapt up to this sweep. Each evaluates the posterior about once a chain."""
        if self._sweeps == 0:
            self._adaptation = adapt(self._posterior, self._peaks, tune * self._chains, self._rng)
        try:
            while self._share < sweeps / tune or sweeps == tune:
                self._share = next(self._adaptation)
        except StopIteration as finished:
            proposal, positions, log_weight = finished.value
            # Resampling without replacement starts the chains apart, and close to the posterior.
            order = np.argsort(-log_weight - self._rng.gumbel(size=log_weight.size))
            starts = positions[order[: self._chains]]
            self._metropolis = Metropolis(self._posterior, proposal, starts, self._rng)
