"""What format 1, of saved fits and of checkpoints, records differently for Li et al.'s model."""

from berkson.models.li import is_li_model
from berkson.models.problem import Problem


def has_short_layout(problem: Problem) -> bool:
    """Say whether records and traces of this model leave out what only other models need.

    Its specification and its studies' tables do not name the effect. Its covariance is that of
    log theta and the coefficients alone. Stored results and users' programs rely on both.
    """
    return problem.family == "bernoulli" and is_li_model(problem)
