"""The poles of a small model, however stiff, and what round-off leaves certain of its stability.

An eigenvalue solver moves every pole by round-off times the largest. So poles far below that are
found by shift and invert, ten decades at a time, and a pole that seems unstable is refined by
inverse iteration. It counts only if changing each entry of A and E in its last digits cannot make
it stable; that test does not depend on the units of the states.
"""

import warnings

import numpy as np
import scipy.linalg as spla

from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.rational.forms.schur import scaled_condition

_EPS = float(np.finfo(float).eps)
# One eigenvalue problem resolves poles over this ratio of moduli.
_RANGE = 1e10
_SHIFTS = 4
# Round-off brings a double infinite eigenvalue no closer than this, relative to |A|/|E|.
_INFINITE = 1e7
# A smaller damping ratio cannot be told from none.
_LEAST_DAMPING = 1e-13
# Round-off splits a double pole by its root. Poles this near to the boundary are refined, but
# only so many of them, in so many steps.
_SUSPECT = 100 * _EPS**0.5
_SUSPECTS, _STEPS = 4, 6


class Spectrum:
    """The eigenvalues of dense real A and E (`None` for I), from `computed` ones if there are any.

    Attributes
    ----------
    poles
        The finite eigenvalues.
    stiff
        Whether they span more decades than one Schur form resolves.
    instability
        What was seen of a pole that is not stable, to follow "it has"; `None` if all are.
    unstable_pole
        A pole that lies beyond the stability boundary by more than round-off, or `None`.
    """

    def __init__(self, a: Array, e: Array | None, discrete: bool, computed: Array | None) -> None:
        self._a, self._e, self._discrete = a, np.eye(len(a)) if e is None else e, discrete
        self._unit = norm(a) / (norm(self._e) or 1.0)
        self._singular = computed is None and scaled_condition(self._e) * _EPS * len(a) >= 1
        poles = spla.eigvals(a, e) if computed is None else computed
        poles = poles[np.isfinite(poles)]
        if self._singular:
            poles = poles[np.abs(poles) < _INFINITE * self._unit]
        self.poles, self.stiff = poles, False
        if not discrete and len(poles):
            self._resolve_slow_poles(max(np.abs(poles).max(), self._unit * (computed is None)))
        self.unstable_pole: complex | None = None
        self.instability = self._find_instability()

    def _resolve_slow_poles(self, radius: float) -> None:
        for _ in range(_SHIFTS):
            radius /= _RANGE
            slow = np.abs(self.poles) < radius
            if not slow.any():
                return
            self.stiff, shift = True, radius / _RANGE**0.5
            inverse = spla.lu_solve(self._factorize(shift), self._e, check_finite=False)
            if not np.isfinite(inverse).all():
                return
            values = np.linalg.eigvals(shift * inverse)
            values = values[np.argsort(-np.abs(values))[: slow.sum()]]
            self.poles = np.append(self.poles[~slow], shift - shift / values[values != 0])

    def _find_instability(self) -> str | None:
        poles = self.poles[self.poles.imag >= 0]
        sizes = np.abs(poles)
        ranks = self._decay(poles) / np.where(self._discrete | (sizes == 0), 1, sizes)
        if len(poles) and not self._discrete:  # the slowest may be one at 0, moved by round-off
            ranks[sizes.argmin()] = min(ranks[sizes.argmin()], 0)
        suspicion = None
        for k in np.argsort(ranks)[: min(_SUSPECTS, np.count_nonzero(ranks < _SUSPECT))]:
            pole, error = self._refine(poles[k])
            if self._singular and error > _SUSPECT * abs(pole) > _SUSPECT * self._unit:
                continue  # an infinite eigenvalue, moved by round-off
            floor = _LEAST_DAMPING * abs(pole)
            if self._decay(pole) < -error - floor:
                self.unstable_pole = pole
                return f'the unstable pole {pole:.6g}'
            # A stiff spring's mode is all but undamped. The integral will tell if it counts.
            sharp = error < floor < abs(pole.imag)
            if self._decay(pole) <= error + floor and not sharp:
                suspicion = f'a pole at {pole:.6g} that round-off cannot tell from an undamped one'
        return suspicion

    def _decay(self, poles: Array | complex) -> Array:
        return 1 - np.abs(poles) if self._discrete else -np.asarray(poles).real

    def _refine(self, start: complex) -> tuple[complex, float]:
        """Return a pole near `start`, and how far round-off in the entries can move it."""
        a, e = self._a, self._e
        # Exactly on a defective pole, the quotient below would be one of two round-off errors.
        pole, error = (start if start.imag else start.real) + _SUSPECT * self._decay(start), 0.0
        right = left = np.random.default_rng(0).normal(size=len(a))
        for _ in range(_STEPS):
            factors = self._factorize(pole)
            with np.errstate(all='ignore'):
                right = spla.lu_solve(factors, e @ right, check_finite=False)
                left = spla.lu_solve(factors, e.T @ left, trans=1, check_finite=False)
                right, left = right / np.abs(right).max(), left / np.abs(left).max()
                mass = left @ e @ right
                step = left @ (a @ right - pole * (e @ right)) / mass
                spread = np.abs(left) @ (np.abs(a) + abs(pole) * np.abs(e)) @ np.abs(right)
            if not np.isfinite(step):
                break
            pole, error = pole + step, 4 * _EPS * spread / abs(mass) + 2 * abs(step)
            if abs(step) < error / 4 or error < abs(self._decay(pole)) * _SUSPECT:
                break
        return complex(pole), float(error)

    def _factorize(self, shift: complex) -> tuple[Array, Array]:
        """Return the LU factors of shift E - A; at a pole, those of a matrix next to it."""
        with warnings.catch_warnings():
            warnings.simplefilter('ignore', spla.LinAlgWarning)
            lu, pivots = spla.lu_factor(shift * self._e - self._a)
        zero = np.flatnonzero(lu.diagonal() == 0)
        lu[zero, zero] = _EPS**2 * np.abs(lu.diagonal()[lu.diagonal() != 0]).min(initial=1.0)
        return lu, pivots
