"""What the curvature at a maximum says: standard errors, and which entries have none."""

from functools import cached_property

import numpy as np

from berkson.numerics.information import Information
from berkson.numerics.maximiser import Maximum
from berkson.numerics.target import Target

# One case gives a marked change information of order 1. Separation leaves it near 0.
NO_INFORMATION = 1e-4
_INVOLVED = 1e-3  # an entry's least share in a flat direction
_NOTICEABLE = 1e-3  # in the log-likelihood


class Curvature:
    """The observed information, with whatever lies on a limit or is `held` taken as fixed.

    Results are in the user's units. `arbitrary` entries are known to be undetermined.
    """

    def __init__(
        self,
        target: Target,
        best: Maximum,
        held: np.ndarray | None = None,
        arbitrary: np.ndarray | bool = False,
    ) -> None:
        self._arbitrary = arbitrary
        space, point = target.space, best.point
        self.target, self.best = target, best
        self.on_limit, self.pinned = space.on_limit(point), space.pinned(point)
        # An infinite amplitude stays free, to show what it carries along.
        carries = (self.on_limit > 0) & (space.gain is not None)
        self._free = ((self.on_limit == 0) | carries) & ~self.pinned
        if held is not None:
            self._free &= ~held
        self._information = best.information or target.differenced_information(point, self._free)
        self._reduced = self._information.reduced(self._free)
        axes = np.diag(space.scales(point)[: space.common])[:, self._free[: space.common]]
        self._curvatures, vectors = np.linalg.eigh(axes.T @ self._reduced.common @ axes)
        self._axes, self._informed = axes @ vectors, self._curvatures > NO_INFORMATION
        self._has_flat_axis = not self._informed.all()

    @property
    def regular(self) -> bool:
        """Whether the surface is convex in no direction."""
        return bool(np.all(self._curvatures > -NO_INFORMATION))

    @cached_property
    def undetermined(self) -> np.ndarray:
        """Which entries take part in a direction along which the surface is flat."""
        found = np.zeros(self._free.size, bool)
        if self._has_flat_axis:
            changes = self.target.space.jacobian(self.best.point) @ self._axes
            changes /= self.target.space.scales(self.best.point)[: len(changes), None]
            flat, every = (
                np.linalg.norm(x, axis=1) for x in (changes[:, ~self._informed], changes)
            )
            found[: len(changes)] = flat > _INVOLVED * every
        return (found | self._arbitrary) & (self.on_limit <= 0)

    @cached_property
    def separated(self) -> np.ndarray:
        """For each entry, the sign of the infinity toward which the surface rises, or 0."""
        space, signs = self.target.space, np.zeros(self._free.size)
        if not self._has_flat_axis:
            return signs
        entries = np.flatnonzero(space.separable)
        curvatures, vectors = np.linalg.eigh(self._information.common[np.ix_(entries, entries)])
        flat = vectors[:, np.abs(curvatures) < NO_INFORMATION]
        run = np.zeros(signs.size)
        run[entries] = flat @ (flat.T @ (self.best.point - space.start)[entries])
        # Along a covariate that the data lack altogether, it does not rise either.
        if run.any() and self.target(self.best.point - run).value < self.best.value - _NOTICEABLE:
            basis = space.basis[np.ix_(entries, entries)]
            involved = np.linalg.norm(basis @ flat, axis=1) > _INVOLVED * space.sizes[entries]
            signs[entries] = involved * np.copysign(1.0, basis @ run[entries])
        return signs

    def estimates(self, point: np.ndarray | None = None) -> np.ndarray:
        """Return the maximum as it is reported, or else a `point` that rests on it."""
        values = self.target.space.reported(self.best.point if point is None else point)
        if self._has_flat_axis:
            separated = self.separated != 0
            values[separated] = np.inf * self.separated[separated]
        return values

    @cached_property
    def _root(self) -> np.ndarray:
        """A row for each entry. Times its transpose, the covariance but for that within strata."""
        space = self.target.space
        root = self._axes[:, self._informed] / np.sqrt(self._curvatures[self._informed])
        local = (self._reduced.response @ root).swapaxes(0, 1)
        local = local.reshape(space.sizes.size - space.common, root.shape[1])
        common = space.jacobian(self.best.point) @ root
        return np.vstack([common, local * space.sizes[space.common :, None]])

    @cached_property
    def _unknown(self) -> np.ndarray:
        return self.undetermined | ~self._free | np.isinf(self.estimates())

    @property
    def sd(self) -> np.ndarray:
        """Each entry's standard error, which is infinite where there is none."""
        space, variance = self.target.space, np.sum(self._root**2, axis=1)
        within = self._reduced.inverse.diagonal(axis1=1, axis2=2)
        space.by_stratum(variance)[:] += within * space.by_stratum(space.sizes) ** 2
        return np.where(self._unknown, np.inf, np.sqrt(variance))

    def covariance(self, *, strata: bool = True) -> np.ndarray:
        """Return it with infinity on the diagonal, and 0 beside that, for an entry without sd."""
        space, inverse = self.target.space, self._reduced.inverse
        size = space.sizes.size if strata else space.common
        covariance, unknown = self._root[:size] @ self._root[:size].T, self._unknown[:size]
        if size > space.common:
            apart = np.zeros_like(self._information.cross)
            within = Information(np.zeros((space.common,) * 2), apart, inverse).dense()
            covariance += within * np.outer(space.sizes, space.sizes)
        covariance[unknown] = covariance[:, unknown] = 0.0
        covariance[unknown, unknown] = np.inf
        return covariance
