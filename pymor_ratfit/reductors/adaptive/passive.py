"""The passive model that is nearest to the loop's target, in the norm that was asked for."""

from dataclasses import dataclass, replace

import numpy as np
from pymor.models.iosys import LTIModel

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.rational.passivity.criteria import Criterion
from pymor_ratfit.rational.passivity.objective import Objective
from pymor_ratfit.reductors.adaptive.quadrature_target import QuadratureTarget
from pymor_ratfit.reductors.adaptive.target import Target
from pymor_ratfit.transforms.half_plane import HalfPlane
from pymor_ratfit.transforms.passive import describe_activity, make_passive


@dataclass(frozen=True)
class PassiveFit:
    """A passive model.

    Attributes
    ----------
    excess
        What passivity added to the squared error.
    change
        Its distance from the model that it was made from.
    """

    rom: LTIModel
    excess: float
    change: float


class Passivator:
    """Makes models passive that were fitted to `target`.

    It is their sum with `offset`, the constant of a part that was split off, that must be passive.
    """

    def __init__(
        self,
        criterion: Criterion,
        function: HalfPlane,
        target: Target | QuadratureTarget,
        offset: Array,
    ) -> None:
        self._criterion, self._function, self._target = criterion, function, target
        self._offset, self._discrete = offset, function.transform.discrete
        self._poles = function.transform.model_points(target.surrogate.poles)

    def activity(self, uncertainty: float) -> str | None:
        """Say where the model is active, if that is clear beyond the absolute `uncertainty`."""
        objective = self._objective(np.empty(0))
        excess = np.maximum(self._criterion.excess(objective.values), 0)
        if (
            norm(objective.weigh(excess[:, None, None] * np.eye(*self._offset.shape)))
            <= uncertainty
        ):
            return None
        return describe_activity(
            objective.points, objective.values, self._criterion, self._discrete
        )

    def enforce(self, rom: LTIModel, match_dc: bool) -> PassiveFit:
        """Return the passive model nearest to the target, starting from `rom`."""
        a, b, c, d, _ = rom.to_abcde_matrices(format='dense')
        free = StateSpace(a, b, c, self._offset + (0 if d is None else d))
        passive = make_passive(
            free,
            self._criterion,
            self._objective,
            discrete=self._discrete,
            free_constant=self._function.fits_constant,
            match_dc=match_dc,
        )
        objective = self._objective(np.append(free.poles, passive.poles))
        before, after = (
            objective.weigh(model(objective.points) - objective.values) for model in (free, passive)
        )
        if np.array_equal(passive.d, free.d):  # to the last bit
            passive = replace(passive, d=0 * free.d if d is None else d)
        else:
            passive = replace(passive, d=passive.d - self._offset)
        rom = self._function.transform.realize(passive)
        return PassiveFit(rom, norm(after) ** 2 - norm(before) ** 2, norm(after - before))

    def _objective(self, poles: Array) -> Objective:
        """Return the norm's quadrature of the error, for a model with these poles."""
        measure = self._function.norm
        points, weights = measure.quadrature(np.append(self._poles, poles))
        sides = measure.output_weight(points), measure.input_weight(points).mT
        values = self._values(points) + self._offset
        weight = np.sqrt(weights)[:, None, None]
        return Objective(points, values, weight, sides if measure.weighted else None)

    def _values(self, points: Array) -> Array:
        """Return the (N, p, m) values of the model that the target stands for."""
        function, target = self._function, self._target
        s = function.transform.points(points)
        if isinstance(target, Target):
            return function.model_values(s, np.moveaxis(target(s), -1, 0))
        values = target.surrogate(s) / function.band.window(s)[:, None, None]
        for gains in function.filters(s):
            values = (values if gains is None else np.linalg.pinv(gains) @ values).mT
        return function.model_values(s, values)
