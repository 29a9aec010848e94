"""A likelihood's parameters as one vector, on scales that do not depend on the data's units."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from berkson.models.dimensions import summary_names
from berkson.models.formula.design import within_groups
from berkson.models.priors.defaults import exposure_spread, modifier_sizes, theta2_size
from berkson.models.problem import Problem

# An excess relative risk this large at the mean dose stands for infinity.
_INFINITE = 1e6
_STARTING_EXCESS = 0.2
_LEAST_SD = 1e-6

type Values = dict[str, np.ndarray]


class Block(NamedTuple):
    """One named parameter, which may be an array."""

    name: str
    labels: tuple[tuple[str, ...], ...]  # along each axis
    start: Any
    # A marked change in each entry; or a matrix whose columns are such changes along the last axis.
    size: Any
    # A number, or a function of the other parameters that returns smooth floors along a last axis.
    lowest: float | Callable[[Values], Any] | None = None
    highest: float = np.inf  # stands for infinity
    # An entry for each stratum, which shares no term of the likelihood with another stratum's.
    by_stratum: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The parameter's shape."""
        return tuple(map(len, self.labels))


@dataclass(frozen=True)
class Space:
    """A *point* is the parameters end to end, in the order of a summary and the user's units."""

    blocks: Sequence[Block]
    effects: Sequence[str]  # the rows that hold theta or the slope

    @cached_property
    def names(self) -> list[str]:
        """Each entry's row in a summary."""
        return [row for block in self.blocks for row in summary_names(block.name, block.labels)]

    @cached_property
    def basis(self) -> np.ndarray:
        """Columns that are roughly independent changes of a marked size."""
        parts = []
        for block in self.blocks:
            if np.ndim(block.size) == 2:
                parts.append(np.kron(np.eye(int(np.prod(block.shape[:-1]))), block.size))
            else:
                parts.append(np.diag(np.broadcast_to(block.size, block.shape).ravel()))
        return block_diag(*parts)

    @property
    def start(self) -> np.ndarray:
        """Where a search begins."""
        return self.point({block.name: block.start for block in self.blocks})

    @cached_property
    def highest(self) -> np.ndarray:
        """The value of each entry that stands for infinity."""
        return self.point({block.name: block.highest for block in self.blocks})

    @cached_property
    def fixed_floor(self) -> np.ndarray:
        """The least value of each entry, or minus infinity if it moves with the others."""
        fixed = {b.name: b.lowest for b in self.blocks if isinstance(b.lowest, float | int)}
        return self.point({block.name: fixed.get(block.name, -np.inf) for block in self.blocks})

    def lowest(self, point: np.ndarray) -> np.ndarray:
        """Return the least value of each entry, given the others."""
        lowest = self.fixed_floor.copy()
        for entries, floors in self.moving_floors(point):
            lowest[entries] = floors.max(axis=1)
        return lowest

    def moving_floors(self, point: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the entries whose floors move with the others, and a row of floors for each."""
        for block in self.blocks:
            if callable(block.lowest):
                # A modifier far out overflows, and leaves a floor of 0 or minus infinity.
                with np.errstate(all="ignore"):
                    floors = np.atleast_2d(block.lowest(self.values(point)))
                yield self.layout[block.name][0], floors

    @cached_property
    def layout(self) -> dict[str, tuple[slice, tuple[int, ...]]]:
        """Each parameter's entries in a point, and its shape."""
        found, end = {}, 0
        for block in self.blocks:
            found[block.name] = slice(end, end := end + math.prod(block.shape)), block.shape
        return found

    @cached_property
    def by_stratum(self) -> np.ndarray:
        """Whether each entry belongs to a single stratum."""
        return self.point({block.name: block.by_stratum for block in self.blocks}) > 0

    def point(self, values: Mapping[str, Any]) -> np.ndarray:
        """Put parameters, or derivatives by them, end to end."""
        point = np.empty(len(self.names))
        for name, (entries, shape) in self.layout.items():
            point[entries].reshape(shape)[...] = values[name]
        return point

    def values(self, point: np.ndarray) -> Values:
        """Return the parameters by name."""
        return {name: point[at].reshape(shape) for name, (at, shape) in self.layout.items()}


def coefficient_basis(covariates: np.ndarray) -> np.ndarray:
    """Return columns of coefficients whose predictions are orthogonal, with mean square 1."""
    return np.linalg.inv(np.linalg.qr(covariates, mode="r") / np.sqrt(len(covariates)))


def outcome_space(problem: Problem, further: Sequence[Block] = ()) -> Space:
    """Return the parameters of the outcome's model, followed by any of the error model's."""
    predictor, outcome, measured = problem.predictor, problem.outcome, problem.measured
    labels = {name: tuple(dims.values()) for name, dims in predictor.dimensions.items()}
    effect = predictor.response.effect
    if predictor.additive:
        blocks = [Block(effect, labels[effect], 0.0, outcome.scale / exposure_spread(measured))]
    else:
        size = 1 / measured.reported.mean()
        start, highest = _STARTING_EXCESS * size, _INFINITE * size
        moves = predictor.highest is not None and labels.keys() & {"theta2", "modifier"}
        floor = predictor.floors if moves else float(predictor.floor({}))
        blocks = [Block(effect, labels[effect], start, size, floor, highest)]
    if "theta2" in labels:
        size = theta2_size(predictor, outcome, measured)
        blocks.append(Block("theta2", labels["theta2"], 0.0, size, predictor.theta2_floor))
    if "modifier" in labels:
        sizes = modifier_sizes(predictor, outcome, measured)
        blocks.append(Block("modifier", labels["modifier"], 0.0, sizes))
    if "beta" in labels:
        covariates = predictor.covariates
        if outcome.groups is not None:
            covariates = within_groups(covariates, outcome.groups)
        basis = coefficient_basis(covariates)
        constant = basis @ basis.T @ covariates.mean(axis=0)
        null = np.multiply.outer(outcome.null_predictor(), constant)
        blocks.append(Block("beta", labels["beta"], null, basis * outcome.scale))
    if outcome.additive:
        scale = outcome.scale
        blocks.append(Block("residual_sd", (), scale, scale, _LEAST_SD * scale))
    return Space([*blocks, *further], predictor.effect_rows)
