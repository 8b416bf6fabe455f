"""A model as the part that is kept as it is, plus the stable part that is reduced."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from pymor.models.iosys import LTIModel

from pymor_ratfit.rational.forms.laurent import descriptor_matrices
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.sampling.checks import SolveError
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.sampling.threads import one_thread
from pymor_ratfit.transforms.split.contour import split_near
from pymor_ratfit.transforms.split.dense import adds_up, dense_descriptor, split_dense
from pymor_ratfit.transforms.split.remainder import Remainder
from pymor_ratfit.transforms.stability import NoNormError

Result = TypeVar('Result')


class Split:
    """The unstable, marginal and polynomial part of a model, and a sampler of the rest.

    Small matrices are split at once. Of any other model, each part is split off when a reduction
    runs into it.

    Parameters
    ----------
    sampler
        That of the model.
    model
        The model without parameters, or `None` to go by samples alone.
    precision
        For a projected model, the round-off in its matrices against their largest entries.

    Attributes
    ----------
    kept
        The part that was found so far. Its D is what the model has at infinity besides its own D.
    sampler
        That of the model less `kept`; the given one for as long as nothing is kept.
    stable
        The model less `kept` and its own D, if it was split from matrices; otherwise `None`.
    """

    def __init__(self, sampler: Sampler, model: Any = None, precision: float | None = None) -> None:
        self.sampler = sampler
        self.kept = StateSpace.constant(np.zeros(sampler.response.shape))
        self.stable: StateSpace | None = None
        self._sampling_time = sampler.response.sampling_time
        if model is not None and (matrices := dense_descriptor(model, precision)) is not None:
            stable, kept = split_dense(matrices, self._sampling_time > 0)
            if not adds_up(matrices, stable, kept, self._sampling_time > 0):
                return  # samples must do
            self.stable = stable
            if len(kept.a) or kept.polynomial:
                self.kept, self.sampler = kept, Remainder(sampler, kept, self.stable)

    @property
    def order(self) -> int:
        """The number of states that `kept` takes."""
        return len(descriptor_matrices(self.kept)[0])

    def run(self, reduce: Callable[[Sampler, int], Result], r: int) -> Result:
        """Return `reduce(sampler, order)` for the stable part, with what is left of `r` states.

        If no state is left, the order is still 1, since only a reduction shows what else must be
        kept. :meth:`add_to` then leaves that state out.
        """
        while True:
            self._require_room(r)
            self._inherit_budget()
            order = min(r - self.order, self.sampler.response.order or r)
            try:
                result = reduce(self.sampler, max(1, order))
            except NoNormError as error:
                # Round-off around a multiple pole at frequency 0 can pass for a pole nearby.
                if not self._extend_somewhere(error.place, float(self._sampling_time > 0)):
                    raise ValueError(
                        f'split=True could not isolate the part of the model where {error.cause}. '
                        'That takes accurate values all around it, also on the stable side, and '
                        'no other singularity than poles. Give a band instead.'
                    ) from None
            except SolveError:
                if not self._extend_somewhere():
                    raise
            else:
                if not self._extend_somewhere():
                    return result

    def add_to(self, rom: LTIModel, r: int) -> LTIModel:
        """Return the reduced stable part `rom` with the kept part, in at most `r` states."""
        if not self.order:
            return rom
        a, b, c, d, _ = rom.to_abcde_matrices(format='dense')
        reduced = StateSpace(a, b, c, np.zeros_like(self.kept.d) if d is None else d)
        if r == self.order or not (b.any() and c.any()):
            reduced = StateSpace.constant(reduced.d)
        return realize(reduced + self.kept, self._sampling_time)

    def extend(self, place: complex) -> bool:
        """Keep the part at `place` too, and return whether there is one."""
        self._inherit_budget()
        found = split_near(self.sampler, place)
        if found is not None:
            self.kept, self.stable = self.kept + found[0], None
            self.sampler = Remainder(self.sampler, *found)
        return found is not None

    def _extend_somewhere(self, *places: complex | None) -> bool:
        """Keep the part at a shift where a solve failed, or else at one of the `places`."""
        suspects = dict.fromkeys([*self.sampler.failures[:1], *places])
        return any(self.extend(place) for place in suspects if place is not None)

    def _inherit_budget(self) -> None:
        if isinstance(self.sampler, Remainder):
            self.sampler.inherit_budget()

    def _require_room(self, r: int) -> None:
        if r >= self.order:
            return
        poles, causes = len(self.kept.a), []
        if poles:
            causes.append(f'{poles} for poles on or beyond the stability boundary')
        if self.order > poles:
            causes.append(f'{self.order - poles} for the polynomial part')
        raise ValueError(
            f'The order r = {r} is too low: it counts the states that split=True keeps, which are '
            f'{"at least " * (self.stable is None)}{" and ".join(causes)}. Ask for more than '
            f'{self.order}, or give a band instead.'
        )


def realize(model: StateSpace, sampling_time: float) -> LTIModel:
    """Return the pyMOR model; it has a singular E if there is a polynomial part."""
    a, b, c, d, e = descriptor_matrices(model)
    return LTIModel.from_matrices(a, b, c, d if d.any() else None, e, sampling_time=sampling_time)


def stable_part(model: LTIModel) -> LTIModel | None:
    """Return the stable, strictly proper part of a small model, or `None` if it has none."""
    matrices = dense_descriptor(model)
    if matrices is None:
        return model
    with one_thread():
        stable = split_dense(matrices, model.sampling_time > 0)[0]
    return realize(stable, model.sampling_time) if len(stable.a) else None
