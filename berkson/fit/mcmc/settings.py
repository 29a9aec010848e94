"""A sampler's description, and the settings of one run of it."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from berkson.data.errors import ModelError
from berkson.models.options import resolve_cores, resolve_seed, whole_number


class Run(NamedTuple):
    """The arguments of `sample`, checked and with their defaults filled in."""

    draws: int
    tune: int
    chains: int
    cores: int
    seed: int
    progressbar: bool


class Sampler[Problem, Draws](NamedTuple):
    """One way to draw from a posterior: a row in a table of samplers."""

    name: str  # the value of `sample`'s argument that asks for it
    run: Callable[[Problem, Run], Iterator[Draws]]
    title: str
    draws: int
    tune: int
    algorithm: str = ""  # for a paper's methods section
    serves: Callable[[Problem], bool] = lambda problem: True
    instead: str | None = None  # the sampler to suggest if this one does not converge
    least_draws: int = 1
    least_tune: int = 0
    doubles: bool = False  # whether a run of the default length goes on until it is precise

    @property
    def remedy(self) -> str:
        """What to do about chains that have not converged."""
        other = f", or with sampler={self.instead!r}" if self.instead else ""
        return f"Run again with more draws{other}."

    def checked_run(
        self, draws: object, tune: object, chains: object, cores: object, seed: object, bar: bool
    ) -> Run:
        """Return the user's settings, or raise a ModelError that names the one at fault."""
        return Run(
            whole_number("draws", self.draws if draws is None else draws, self.least_draws),
            whole_number("tune", self.tune if tune is None else tune, self.least_tune),
            whole_number("chains", chains, 1),
            resolve_cores(cores),
            resolve_seed(seed),
            bar,
        )


def choose_sampler[P, D](table: Sequence[Sampler[P, D]], problem: P, name: str) -> Sampler[P, D]:
    """Return the first sampler that has this name and serves the model."""
    names = list(dict.fromkeys(sampler.name for sampler in table))
    if name not in names:
        raise ModelError(f"Unknown sampler {name!r}. Choose from: {', '.join(names)}.")
    for sampler in table:
        if sampler.name == name and sampler.serves(problem):
            return sampler
    raise ModelError(f"sampler={name!r} is not defined for this model. Use sampler='auto'.")
