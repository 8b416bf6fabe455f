"""The split of a model that is small enough for a Schur form."""

from typing import Any

import numpy as np
import scipy.linalg as spla
from pymor.algorithms.rules import NoMatchingRuleError
from pymor.operators.numpy import NumpyMatrixOperator
from scipy.fft import dct
from slycot import tb01pd

from pymor_ratfit.rational.arrays import Array, column_norms, norm
from pymor_ratfit.rational.forms.pole_residue import LEAST_DAMPING
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.rational.tolerances import EXACT
from pymor_ratfit.sampling.models import first_order
from pymor_ratfit.transforms.split.descriptor import EPS, Descriptor

# The order up to which a sparse model is made dense, as in pyMOR's matrix equation solvers.
DENSE_ORDER = 1000
# Round-off scatters a multiple pole by a root of the precision, so this close poles stay together.
_CLUSTER = 1e-5
# For a fine mesh, a bound of a projection's round-off is far too high, and would pass true modes.
_COARSEST = 1e-12
# Round-off alone can come near this in the solves of a very fine mesh.
_MISMATCH = 0.02


def dense_descriptor(model: Any, precision: float | None = None) -> Descriptor | None:
    """Return a model without parameters, less its D, if it is small or dense already.

    Each entry is taken to be accurate, unless `precision` gives the round-off against the largest.
    """
    lti = first_order(model)
    if lti is None or not lti.order:
        return None
    if lti.order > DENSE_ORDER and (not isinstance(lti.A, NumpyMatrixOperator) or lti.A.sparse):
        return None
    try:
        a, b, c, _, e = lti.to_abcde_matrices(format='dense')
    except (NoMatchingRuleError, NotImplementedError):
        return None
    e = np.eye(len(a)) if e is None else e
    a, b, c, e = (np.array(x.real, dtype=float) for x in (a, b, c, e))
    if precision is None:
        return Descriptor(a, b, c, e)
    # Spread the states over all rows, so that no scaling magnifies a row of mere round-off.
    spread = np.kron(np.eye(lti.order // model.order), dct(np.eye(model.order), 4, norm='ortho'))
    a, e = spread @ a @ spread, spread @ e @ spread
    return Descriptor(a, spread @ b, c @ spread, e, min(precision, _COARSEST))


def split_dense(model: Descriptor, discrete: bool) -> tuple[StateSpace, StateSpace]:
    """Return the stable, strictly proper part of `model`, and the rest in the fewest states."""
    proper, polynomial = model.split_infinity()
    rest, integrators = proper.split_point(float(discrete))
    stable, unstable = split_poles(rest.state_space(), discrete)
    return stable, unstable + integrators.pole(float(discrete)) + polynomial.polynomial()


def adds_up(model: Descriptor, stable: StateSpace, kept: StateSpace, discrete: bool) -> bool:
    """Return whether the parts give `model` at its slowest pole, where a wrong rank would show."""
    slowest = np.abs(stable.poles - discrete).min() if len(stable.a) else 1.0
    s = np.array([discrete + slowest * np.exp(1j)])
    parts = stable(s)[0], kept(s)[0]
    return norm(model(s[0]) - sum(parts)) <= _MISMATCH * sum(map(norm, parts))


def split_poles(
    model: StateSpace, discrete: bool, uncertainty: float = 0.0
) -> tuple[StateSpace, StateSpace]:
    """Return the stable part of a strictly proper `model`, and the rest in the fewest states.

    A pole within `uncertainty` of the stability boundary is taken to be on it.
    """
    if not len(model.a):
        return model, model
    model = model.balanced()
    triangle, basis = spla.schur(model.a)
    poles = spla.rsf2csf(triangle, basis)[0].diagonal()
    kept = _are_kept(poles, discrete, uncertainty, EXACT * norm(triangle) / len(poles) ** 0.5)
    if not kept.any():
        return model, StateSpace.constant(model.d)
    triangle, basis, _, _, count, _, _, failed = spla.lapack.dtrsen(kept, triangle, basis, job='N')
    if failed:
        raise ValueError('The stable poles of the model are too close to the others to be split.')
    u, s = slice(count), slice(count, None)
    b, c = basis.T @ model.b, model.c @ basis
    coupling = np.zeros_like(triangle[u, s])
    if coupling.size:
        coupling, scale, _ = spla.lapack.dtrsyl(
            triangle[u, u], triangle[s, s], -triangle[u, s], isgn=-1
        )
        coupling /= scale
    stable = StateSpace(triangle[s, s], b[s], c[:, s] + c[:, u] @ coupling, model.d)
    rest = StateSpace(triangle[u, u], b[u] - coupling @ b[s], c[:, u], model.d)
    # An invariant subspace is as accurate as round-off over its distance from the other poles.
    gap = np.abs(poles[kept, None] - poles[~kept]).min(initial=np.inf)
    floor = min(EXACT + EPS * np.abs(poles).max() / gap, LEAST_DAMPING)
    rest = _reachable(rest, column_norms(b), floor).transposed()
    return stable, _reachable(rest, column_norms(c.T), floor).transposed()


def _are_kept(poles: Array, discrete: bool, uncertainty: float, round_off: float) -> Array:
    """Mark the poles on or beyond the stability boundary, and those in a cluster with one."""
    decay = 1 - np.abs(poles) if discrete else -poles.real
    moduli = np.abs(poles - discrete)
    blur = uncertainty + LEAST_DAMPING * moduli + np.minimum(round_off, _CLUSTER**1.5 * moduli)
    distances = np.abs(poles[:, None] - poles[decay <= blur]).min(axis=1, initial=np.inf)
    return distances <= _CLUSTER * moduli


def _reachable(model: StateSpace, sizes: Array, floor: float) -> StateSpace:
    """Drop the states that inputs of the given `sizes` reach by less than `floor`, relatively."""
    (p, m), n, unit = model.d.shape, len(model.a), norm(model.a) or 1.0
    if not n:
        return model
    b, c = np.zeros((n, max(p, m))), np.zeros((max(p, m), n))  # SLICOT works in the padding
    b[:, :m], c[:p] = model.b / sizes, model.c
    a, b, c, rank = tb01pd(n, m, p, model.a / unit, b, c, job='C', equil='N', tol=floor)
    if rank == n:
        return model
    return StateSpace(unit * a[:rank, :rank], b[:rank, :m] * sizes, c[:p, :rank], model.d)
