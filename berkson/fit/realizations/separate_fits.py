"""Fit each realization as if it were the true dose."""

from collections.abc import Iterator

from berkson.fit.realizations.likelihood import CohortLikelihood, realizations_of
from berkson.fit.regression.search import Maximum, Search
from berkson.fit.regression.space import Space
from berkson.models.model import Model


def separate_fits(
    model: Model, space: Space, likelihood: CohortLikelihood
) -> Iterator[tuple[Search, Maximum]]:
    """Yield each realization's search and maximum, starting from those of the mean dose."""
    central = Search(space, likelihood.averaged(model._reported_dose[None]))
    start = central.maximise()
    regular = start.converged and not central.on_limit(start.point).any()
    for dose in realizations_of(model).values:
        search = Search(space, likelihood.averaged(dose[None]))
        best = search.maximise(start if regular else None)
        if regular and not best.converged:
            best = max(best, search.maximise(), key=lambda found: found.value)
        yield search, best
