"""From a fit of the transformed samples to a pyMOR model."""

from dataclasses import replace

import numpy as np
import scipy.linalg as spla
from pymor.models.iosys import LTIModel

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.rational.forms.results import PartialFractions
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.rational.tolerances import ROUND_OFF
from pymor_ratfit.transforms.transform import Transform


def untransform(fit: PartialFractions, transform: Transform) -> PartialFractions:
    """Map a fit back to the model's own variable and ports."""
    if not transform.discrete:
        return fit.transposed() if transform.transposed else fit
    a, b, c, d = matrices(fit)
    a, b, c, d = transform.model_matrices(a, b, c, d if len(fit.coefficients) else None)
    return replace(fit, unit=1.0, gain=1.0, a=a, b=b, c=c, coefficients=d[None])


def add_constant(fit: PartialFractions, constant: Array) -> PartialFractions:
    """Return the fit plus a (p, m) constant."""
    if not constant.any():
        return fit
    total = fit.coefficients[:1].sum(axis=0) + constant / fit.gain
    return replace(fit, coefficients=np.concatenate([total[None], fit.coefficients[1:]]))


def matrices(fit: PartialFractions) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C and D of a real fit, but for a term in s."""
    balance = np.sqrt(fit.unit) * np.sqrt(fit.gain)
    return fit.unit * fit.a, balance * fit.b, balance * fit.c, _polynomial(fit, 0)


def realize(fit: PartialFractions, transform: Transform, stable: bool) -> LTIModel:
    """Return the model of a fit in the model's variable; a term in s makes E singular."""
    a, b, c, d = matrices(fit)
    proper = transform.realize(StateSpace(a, b, c, d), stable)
    if len(fit.coefficients) < 2:
        return proper
    left, sigma, right = np.linalg.svd(_polynomial(fit, 1) - d, full_matrices=False)
    kept = sigma > ROUND_OFF * fit.gain
    if not kept.any():
        return proper
    # In each pair of further states the second is an input, and the first its derivative.
    rank, root = int(kept.sum()), np.sqrt(sigma[kept])
    inputs = np.vstack([np.zeros((rank, b.shape[1])), -fit.unit * root[:, None] * right[kept]])
    outputs = np.hstack([left[:, kept] * root, np.zeros((len(c), rank))])
    return LTIModel.from_matrices(
        spla.block_diag(a, fit.unit * np.eye(2 * rank)),
        np.vstack([b, inputs]),
        np.hstack([c, outputs]),
        d,
        spla.block_diag(np.eye(len(a)), np.eye(2 * rank, k=rank)),
    )


def _polynomial(fit: PartialFractions, s: float) -> Array:
    """Return the polynomial part at a real, scaled point."""
    values = fit.polynomials(np.array([s]))[: len(fit.coefficients), 0].real
    return fit.gain * np.tensordot(values, fit.coefficients, 1)
