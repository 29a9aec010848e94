"""Hamiltonian moves of all the parameters and errors at once.

The errors' standard normal prior is a rotation, which is followed exactly, so only the outcome's
slight pull on them limits the step.
"""

import math

import numpy as np

from berkson.engine.kernels.known_dose import inner
from berkson.models.linear_model import LinearModel
from berkson.numerics.compile import kernel, no_allocation
from berkson.numerics.vector_math import copy_to
from berkson.numerics.vector_random import fill_normal
from berkson.samplers.gustafson.density import WORK_ROWS, combine, log_density, project

_MOST_STEPS = 128
_TARGET_ACCEPTANCE = 0.85
# One move in five has a shorter step, so as to enter and leave narrow parts of the posterior.
_CAUTIOUS_SHARE, _MOST_CAUTION = 0.2, 6.0


@no_allocation
def _add(scale: float, source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        target[i] += scale * source[i]


@no_allocation
def _rotate(angle: float, position: np.ndarray, momentum: np.ndarray) -> None:
    sine, cosine = math.sin(angle), math.cos(angle)
    for i in range(position.size):
        x, p = position[i], momentum[i]
        position[i], momentum[i] = cosine * x + sine * p, cosine * p - sine * x


@kernel
def run_moves(
    data: LinearModel,
    state: np.ndarray,
    axes: np.ndarray,
    step: float,
    gains: np.ndarray,
    draws: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Fill `draws`, (move, parameter + 1), with points and energy errors, and return the step.

    `state` is a point followed by the rows' standardised errors, and is updated. `axes`,
    (direction, parameter), are those along which the posterior is about standard normal. After
    each move the log of the step adapts, by that move's entry in `gains`, (move,).
    """
    size, free, length = axes.shape[1], axes.shape[0], state.size
    work, scratch = np.empty((WORK_ROWS, data.outcome.size)), np.empty((4, length))
    gradient, trial, trial_gradient, change = scratch[0], scratch[1], scratch[2], scratch[3]
    # fill_normal needs an even length.
    noise = np.empty((1, 2 * ((free + length - size + 1) // 2)))[0]
    used = noise[: free + length - size]
    momentum, own_momentum = used[:free], used[free:]
    point, own = trial[:size], trial[size:]
    by_point, by_own = trial_gradient[:size], trial_gradient[size:]
    copy_to(state, trial)
    value = log_density(data, point, own, by_point, by_own, work, length > 0)
    copy_to(trial_gradient, gradient)
    for row in range(len(draws)):
        cautious = rng.random() < _CAUTIOUS_SHARE
        stride = step * (_MOST_CAUTION ** -rng.random() if cautious else 0.8 + 0.4 * rng.random())
        # About a quarter of a turn, after which a normal posterior is drawn afresh.
        steps = min(int((1.1 + rng.random()) / stride) + 1, _MOST_STEPS)
        fill_normal(noise, rng)
        copy_to(state, trial)
        copy_to(gradient, trial_gradient)
        error = value - (inner(used, used) + inner(own, own)) / 2
        new_value = value
        for leap in range(steps + 1):
            kick = stride if 0 < leap < steps else stride / 2
            project(axes, by_point, change)
            _add(kick, change[:free], momentum)
            _add(kick, by_own, own_momentum)
            if leap < steps:
                combine(momentum, axes, change[:size])
                _add(stride, change[:size], point)
                _rotate(stride, own, own_momentum)
                new_value = log_density(data, point, own, by_point, by_own, work, leap == steps - 1)
        error += (inner(used, used) + inner(own, own)) / 2 - new_value
        chance = math.exp(-max(error, 0.0)) if math.isfinite(error) else 0.0
        if rng.random() < chance:
            value = new_value
            copy_to(trial, state)
            copy_to(trial_gradient, gradient)
        if not cautious:
            step = min(step * math.exp(gains[row] * (chance - _TARGET_ACCEPTANCE)), 1.0)
        copy_to(state[:size], draws[row])
        draws[row, size] = error if math.isfinite(error) else math.inf
    return step
