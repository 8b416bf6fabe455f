"""What the user should be told about a fit, and what to do about it."""

from collections.abc import Iterator

import numpy as np

from pymor_ratfit.rational.fitters.regularization import GAIN_LIMIT
from pymor_ratfit.rational.forms.results import PartialFractions
from pymor_ratfit.rational.tolerances import ROUND_OFF
from pymor_ratfit.reductors.fixed.orders import POOR_FIT
from pymor_ratfit.reductors.fixed.task import Task

# Stability that raises the residual by more than this factor is worth a warning.
_COSTLY = 1.05
# A pole this many times above the points stands in for a further polynomial term, and so does a
# constant that is this many times the samples' gain.
_REMOTE_POLE, _LARGE_CONSTANT = 50, 3


def diagnose(fit: PartialFractions, task: Task) -> Iterator[str]:
    """Yield the warnings that a fit of the `task` deserves."""
    info, points = fit.info, task.samples.points
    if not info.converged:
        yield f'The fit did not converge: {info.message}.'
    terms = ['feedthrough=True'] + ['linear_term=True'] * (not task.transform.discrete)
    missing = terms[task.polynomial_terms :][:1]
    advice = _advise(fit, task, missing)
    if (info.stability_cost or 1) > _COSTLY and info.residual > ROUND_OFF:
        yield (
            f'Stability raised the residual {info.stability_cost:.3g}-fold, to '
            f'{info.residual:.2e}. {advice}'
        )
    elif info.residual > POOR_FIT:
        options = ', '.join(['a higher order', *missing, *['stable=False'] * task.stable])
        yield f'The model misses the samples by {info.residual:.0%}. Try one of: {options}.'
    elif (info.outside_gain or 0) > GAIN_LIMIT and info.residual > ROUND_OFF:
        on_axis = (np.abs(points.real) <= ROUND_OFF * np.abs(points)).all()
        if on_axis:  # or else the samples say little about the gain there
            yield (
                f"Outside the band of the samples the model's gain reaches {info.outside_gain:.3g} "
                f'times theirs, and a lower gain would cost accuracy within it. {advice}'
            )


def _advise(fit: PartialFractions, task: Task, missing: list[str]) -> str:
    """Say what would relieve a fit that strains against stability or the limit on its gain."""
    moduli, heights = np.abs(fit.poles()), np.abs(task.samples.points)
    largest = np.linalg.norm(task.given.values, axis=(0, 1)).max()
    constant = fit.gain * np.linalg.norm(fit.coefficients[:1])
    remote = moduli.max() > _REMOTE_POLE * heights.max() or constant > _LARGE_CONSTANT * largest
    if missing and remote:
        return f'The fit imitates a term that it lacks: try {missing[0]}.'
    if moduli.min() < heights.min() / _LARGE_CONSTANT:
        return 'A pole lies far below the points: add lower ones, or try stable=False.'
    return 'Try another order, points over a wider range, or stable=False.'
