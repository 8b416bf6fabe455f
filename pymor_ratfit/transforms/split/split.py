"""A model as the part that is kept as it is, plus the stable part that is reduced."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymor_ratfit.rational.forms.laurent import descriptor_matrices
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.sampling.checks import SolveError
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.sampling.threads import one_thread
from pymor_ratfit.transforms.split.contour import split_near
from pymor_ratfit.transforms.split.dense import adds_up, dense_descriptor, split_dense
from pymor_ratfit.transforms.split.remainder import Remainder
from pymor_ratfit.transforms.stability import NoNormError


class Split:
    """The unstable, marginal and polynomial part of a model, and a sampler of the rest.

    Small matrices are split at once. Of any other model, each part is split off when sampling
    runs into it.

    Parameters
    ----------
    sampler
        That of the model.
    parts
        Its stable part and the rest, if they are known from matrices.

    Attributes
    ----------
    kept
        The part that was found so far. Its D is what the model has at infinity besides its own D.
    sampler
        That of the model less `kept`; the given one for as long as nothing is kept.
    stable
        The model less `kept` and its own D, if it was split from matrices; otherwise `None`.
    """

    def __init__(self, sampler: Sampler, parts: tuple[StateSpace, StateSpace] | None) -> None:
        self.sampler = sampler
        self.kept = StateSpace.constant(np.zeros(sampler.response.shape))
        self.stable: StateSpace | None = None
        if parts is not None:
            self.stable, kept = parts
            if count_states(kept):
                self.kept, self.sampler = kept, Remainder(sampler, kept, self.stable)

    def extends_during(self, step: Callable[[], None]) -> bool:
        """Take a `step` of sampling; return whether it has met another part, which is now kept."""
        try:
            step()
        except NoNormError as error:
            # Round-off around a multiple pole at frequency 0 can pass for a pole nearby.
            if not self.extend(error.place, float(self.sampler.response.sampling_time > 0)):
                raise ValueError(
                    f'split=True could not isolate the part of the model where {error.cause}. '
                    'That takes accurate values all around it, also on the stable side, and no '
                    'other singularity than poles. Give a band instead.'
                ) from None
        except SolveError:
            if not self.extend():
                raise
        else:
            return self.extend()
        return True

    def extend(self, *places: complex | None) -> bool:
        """Keep one more part, and return whether there is one.

        It is looked for at a shift where a solve has failed, and then at the `places`.
        """
        for place in dict.fromkeys([*self.sampler.failures[:1], *places]):
            if place is not None and (found := split_near(self.sampler, place)) is not None:
                self.kept, self.stable = self.kept + found[0], None
                self.sampler = Remainder(self.sampler, *found)
                return True
        return False


def split_matrices(
    model: Any, precision: float | None = None
) -> tuple[StateSpace, StateSpace] | None:
    """Return the stable, strictly proper part of a model without parameters, and the rest less D.

    The result is `None` if the model is not small, or if round-off spoils the split. For a
    projection, `precision` is the round-off in its matrices against their largest entries.
    """
    if (matrices := dense_descriptor(model, precision)) is None:
        return None
    with one_thread():
        parts = split_dense(matrices, model.sampling_time > 0)
        return parts if adds_up(matrices, *parts, model.sampling_time > 0) else None


def count_states(kept: StateSpace) -> int:
    """Return the number of states that a part takes, those of its polynomial included."""
    return len(descriptor_matrices(kept)[0])


def require_room(kept: StateSpace, r: int, complete: bool) -> None:
    """Refuse an order below that of the `kept` part, which may not be `complete` yet."""
    if r >= (states := count_states(kept)):
        return
    poles, causes = len(kept.a), []
    if poles:
        causes.append(f'{poles} for poles on or beyond the stability boundary')
    if states > poles:
        causes.append(f'{states - poles} for the polynomial part')
    raise ValueError(
        f'The order r = {r} is too low: it counts the states that split=True keeps, which are '
        f'{"at least " * (not complete)}{" and ".join(causes)}. Ask for more than {states}, or '
        'give a band instead.'
    )
