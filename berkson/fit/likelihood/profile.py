"""The profile likelihood of theta over the whole of [0, infinity], both ends included."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri

from berkson.fit.likelihood.newton import Likelihood, Maximum, maximise

CUTOFF = float(chdtri(1, 0.05))
# Log-likelihoods closer than this are equal.
_TIE = 1e-7
# Log of theta per mean dose, at which the search for a limit has reached 0 or infinity.
_FAR = 25.0
_CURVE_POINTS = 15


class Profile:
    """The maximum, and the best log-likelihood at other values of theta (per mean dose)."""

    def __init__(self, likelihood: Likelihood, start: np.ndarray) -> None:
        self.likelihood, self.form = likelihood, likelihood.form
        self._visited: dict[float, Maximum] = {}
        self.best = maximise(likelihood, start)
        self.null = maximise(likelihood, self.best.point, excess=0.0)
        self.infinite = maximise(likelihood, self.best.point, excess=self.form.largest_excess)
        self._settle()

    def _settle(self) -> bool:
        """Move to a higher peak if one has been seen, and prefer an end on a tie. True if moved."""
        seen = max(self.null, self.infinite, *self._visited.values(), key=lambda peak: peak.value)
        higher = seen.value > self.best.value + 1e-4
        if higher:
            self.best = maximise(self.likelihood, seen.point)
        for end in (self.null, self.infinite):
            if end.value > self.best.value - _TIE:
                self.best = end
                break
        return higher

    @property
    def theta(self) -> float:
        """The estimate."""
        return self.form.theta(self.best.excess)

    @property
    def converged(self) -> bool:
        """Whether the searches behind the estimate, test and limits reached their maxima."""
        near = (m for m in self._visited.values() if self.deviance(m) < 2 * CUTOFF)
        return all(search.converged for search in (self.best, self.null, *near))

    @property
    def unidentified(self) -> bool:
        """Whether theta makes no difference to the likelihood."""
        return max(self.deviance(self.null), self.deviance(self.infinite)) < 20 * _TIE

    @property
    def admitted_ends(self) -> list[str]:
        """Which of 0 and infinity lie within the 95% interval."""
        ends = {"0": self.null, "infinity": self.infinite}
        return [name for name, end in ends.items() if self.deviance(end) <= CUTOFF]

    def deviance(self, other: Maximum) -> float:
        """Return twice the log-likelihood lost by moving from the maximum."""
        return max(2 * (self.best.value - other.value), 0.0)

    def test_of_no_effect(self) -> dict[str, float]:
        """Test theta = 0. On that boundary the statistic is 0 half of the time."""
        statistic = self.deviance(self.null)
        p_value = float(chdtrc(1, statistic)) / 2 if statistic > 0 else 1.0
        return {"statistic": statistic, "p_value": p_value}

    def _at(self, log_theta: float, tolerance: float = 1e-7) -> float:
        """Return the deviance at this log theta, searching from the nearest known point."""
        if abs(log_theta) >= _FAR:
            return self.deviance(self.null if log_theta < 0 else self.infinite)
        if log_theta not in self._visited:
            excess = self.form.excess(math.exp(log_theta))
            known = (self.best, *self._visited.values())
            near = min(known, key=lambda m: abs(m.excess - excess))
            self._visited[log_theta] = maximise(
                self.likelihood, near.point, excess=excess, tolerance=tolerance
            )
        return self.deviance(self._visited[log_theta])

    def _centre(self) -> float:
        return math.log(min(max(self.theta, math.exp(-_FAR)), math.exp(_FAR)))

    def _limit(self, side: int) -> float:
        """Return the log of the lower (-1) or the upper (+1) limit."""
        if self._at(side * _FAR) <= CUTOFF:
            return side * math.inf
        inside = self._centre()
        # The estimate may be at the far end, while the likelihood changes near theta = 1.
        outside, step = side * max(side * inside + 1, -3), 1.0
        while self._at(outside) < CUTOFF:
            inside, outside, step = outside, outside + side * step, 2 * step
        # The root of the deviance is nearly linear in log theta.
        return brentq(lambda x: self._at(x) ** 0.5 - CUTOFF**0.5, inside, outside, xtol=1e-6)

    def explore(self) -> tuple[tuple[float, float], np.ndarray, np.ndarray]:
        """Return the 95% limits, and thetas and deviances along the curve around them.

        The estimate moves if the curve shows a higher peak.
        """
        for _ in range(3):
            lower, upper = self._limit(-1), self._limit(+1)
            marks = [x for x in (lower, self._centre(), upper) if abs(x) < _FAR] or [0.0]
            margin = min((marks[-1] - marks[0]) / 4, 1.0) or 1.0
            grid = np.linspace(
                marks[0] - margin if math.isfinite(lower) else min(marks[0], 0) - 4,
                marks[-1] + margin if math.isfinite(upper) else max(marks[-1], 0) + 4,
                _CURVE_POINTS,
            )
            for x in sorted(grid, key=lambda x: abs(x - self._centre())):
                self._at(x, tolerance=1e-2)
            if not self._settle():
                break
        ends = (-math.inf, math.inf)
        curve = np.unique(
            [*ends, *marks, *(x for x in grid if min(abs(x - m) for m in marks) > 1e-3)]
        )
        deviances = [0.0 if x == self._centre() else self._at(x) for x in curve]
        return (math.exp(lower), math.exp(upper)), np.exp(curve), np.array(deviances)
