"""The complex partial-fraction parameterization: one column 1/(z - pole) per pole."""

import numpy as np

from pymor_ratfit.rational.arrays import Array, column_norms
from pymor_ratfit.rational.forms.modes import Modes
from pymor_ratfit.rational.forms.terms import Region
from pymor_ratfit.rational.norms.coordinates import CoordinateMap
from pymor_ratfit.rational.optimize.varpro import Derivatives


class ComplexModes(Modes):
    """The poles of a complex scalar function. Each stands for itself alone, and is its own term."""

    inputs = 1

    @classmethod
    def of(cls, poles: Array, directions: Array | None = None) -> 'ComplexModes':
        """Keep all the poles."""
        return cls(poles.astype(complex), np.ones((len(poles), 1)))

    @property
    def sizes(self) -> Array:
        """See :attr:`Modes.sizes`."""
        return np.ones(len(self), dtype=int)

    def basis(self, functions: Array) -> Array:
        """See :meth:`Modes.basis`."""
        return functions

    def by_mode(self, rows: Array) -> list[Array]:
        """See :meth:`Modes.by_mode`."""
        return [rows]

    def modes(self) -> Modes:
        """See :meth:`Terms.modes`."""
        return self

    def state_space(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """See :meth:`Terms.state_space`."""
        return np.diag(self.poles), self.directions, coefficients.T


class PoleFamily:
    """Complex poles as a parameterization: first their real parts, then their imaginary parts.

    `fixed` holds the (k, N) coordinates of further functions, whose coefficients come last.
    """

    def __init__(
        self,
        poles: Array,
        coordinate_map: CoordinateMap,
        region: Region | None,
        fixed: Array | None,
    ) -> None:
        self._coordinate_map, self._fixed = coordinate_map, fixed
        self.start = np.append(poles.real, poles.imag)
        self.bounds = None
        if region is not None:
            far = region.greatest_modulus
            upper = np.append(-region.least_decays(poles), np.full(len(poles), far))
            self.bounds = (np.full(len(upper), -far), upper)

    @staticmethod
    def terms(x: Array) -> ComplexModes:
        """Return the poles at the parameters `x`."""
        return ComplexModes.of(x[: len(x) // 2] + 1j * x[len(x) // 2 :])

    def basis(self, x: Array) -> 'PoleBasis':
        """Return the basis at the parameters `x`."""
        return PoleBasis(*self._coordinate_map.fractions(self.terms(x).poles), self._fixed)

    def parameters_of(self, poles: Array) -> Array:
        """Return the indices of the parameters that move any of `poles`."""
        return np.flatnonzero(np.tile(np.isin(self.terms(self.start).poles, poles), 2))


class PoleBasis:
    """The basis of given poles, from the coordinates of 1/(z - pole) and of its derivative."""

    def __init__(self, simple: Array, squared: Array, fixed: Array | None) -> None:
        self._simple, self._squared = simple, squared
        self.matrix = (simple if fixed is None else np.vstack([simple, fixed])).T

    def derivatives(self, coefficients: Array, residual: Array) -> Derivatives:
        """See :meth:`varpro.Basis.derivatives`."""
        pole = np.tile(np.arange(len(self._simple)), 2)
        left = np.vstack([self._squared, 1j * self._squared])
        adjoint = np.zeros((len(pole), *coefficients.shape), dtype=complex)
        adjoint[np.arange(len(pole)), pole] = left.conj() @ residual
        rates = column_norms(self._squared.T) / column_norms(self._simple.T)
        return Derivatives(left[:, None], coefficients[pole, None], adjoint, rates[pole])
