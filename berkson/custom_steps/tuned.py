"""The tuned sampler as a PyMC step method."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from berkson.custom_steps.base import KernelStep
from berkson.custom_steps.points import Point
from berkson.samplers.tuned.chain import TunedChain
from berkson.samplers.tuned.layout import build_layout
from berkson.samplers.tuned.state import MOVES


class TunedSweep(KernelStep):
    """Update every variable of ``Model.to_pymc(centered=False)`` by the default sampler.

    One step is two sweeps, which between them run every move. It adapts during warm-up, and
    reports each move's acceptance rate, or NaN for a move that the model has no use for.
    """

    name = "berkson_tuned"
    centered = False
    default_tune_steps = 500
    stats_dtypes_shapes: ClassVar[dict] = {f"accept_{move}": (float, []) for move in MOVES}

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        """Start a chain afresh."""
        super().setup_chain(rng, tune, draws)
        self._warm_up_sweeps = 2 * tune
        self.__dict__.pop("_chain", None)

    @cached_property
    def _chain(self) -> TunedChain:
        # Built in the process that runs it: its arrays are views, which pickling would separate.
        return TunedChain(self.cohort, self.priors, self.rng, build_layout(self.cohort))

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        """Update all variables."""
        chain, codec = self._chain, self.codec
        own_error, slots = chain.now.own_error.reshape(-1), chain.data.uncertain_slots
        codec.read_parameters(point, chain.parameters)
        if slots.size:
            own_error[slots] = codec.read(point, "own_error")
        chain.refresh()
        before = chain.tally.copy()
        chain.advance(np.empty((2, chain.width)), self._warm_up_sweeps)

        values = codec.select(chain.parameters)
        if slots.size:
            values["own_error"] = own_error[slots]
        tried, accepted = chain.tally - before
        rates = accepted / np.where(tried > 0, tried, np.nan)
        return codec.write(point, values), [dict(zip(self.stats_dtypes_shapes, rates, strict=True))]
