"""A profile's signed root of the deviance, interpolated so that it is cheap at many values."""

import math
from itertools import pairwise

import numpy as np

from berkson.numerics.profile import Profile

_FURTHEST = 25.0  # on the scale of arcsinh, beyond any infinity of a Space
_MOST_STEPS, _MOST_HALVINGS = 30, 6
_LEAST_RISE, _MOST_RISE = 0.4, 1.1  # between neighbouring knots


class SignedRoot:
    """It rises through 0 at the estimate, and is level beyond a floor or beyond about `reach`.

    It is exact at the `limits`. `size` is a marked change in the parameter.
    """

    def __init__(
        self, profile: Profile, limits: tuple[float, float], size: float, reach: float
    ) -> None:
        from scipy.interpolate import PchipInterpolator  # which loads slowly

        self._profile, self._size, self._reach = profile, size, reach
        centre = math.asinh(profile.estimate / size)
        knots = {centre: 0.0}
        for side, limit in zip((-1, 1), limits, strict=True):
            roots = self._walk(centre, side, limit)
            # Outwards it must not fall, as an interval spans every peak that is not rejected.
            places = sorted(roots, key=lambda x: -side * x)
            least = np.minimum.accumulate([roots[x] for x in places])
            knots |= dict(zip(places, side * least, strict=True))
        self._ends = min(knots), max(knots)
        knots[self._ends[1] + 1] = knots[self._ends[1]]  # an interpolant needs two
        self._curve = PchipInterpolator(*np.array(sorted(knots.items())).T)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return it at natural values of the parameter."""
        return self._curve(np.clip(np.arcsinh(values / self._size), *self._ends))

    def _root(self, place: float) -> float:
        return self._profile.deviance(self._size * math.sinh(place)) ** 0.5

    def _walk(self, centre: float, side: int, limit: float) -> dict[float, float]:
        """Return the unsigned root at places on one side."""
        roots, step = {centre: 0.0}, 0.5
        if (
            math.isfinite(limit)
            and side * ((end := math.asinh(limit / self._size)) - centre) > 1e-9
        ):
            step = abs(end - centre) / 2
            if math.isfinite(root := self._profile.deviance(limit) ** 0.5):
                roots[end] = root
        place, halvings = max(roots, key=lambda x: side * x), 0
        for _ in range(_MOST_STEPS):
            if roots[place] > self._reach or side * place > _FURTHEST or halvings > _MOST_HALVINGS:
                break
            if math.isinf(root := self._root(trial := place + side * step)):  # below the floor
                step, halvings = step / 2, halvings + 1
                continue
            step *= 2 if root - roots[place] < _LEAST_RISE and not halvings else 1
            roots[place := trial] = root
        for _ in range(_MOST_HALVINGS):
            for near, far in pairwise(sorted(roots, key=lambda x: side * x)):
                if min(roots[far], self._reach) - roots[near] > _MOST_RISE:
                    roots[(near + far) / 2] = min(self._root((near + far) / 2), roots[far])
        return roots
