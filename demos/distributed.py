"""Reduce a model whose unknowns pyMOR distributes over MPI ranks.

Usage: mpiexec -n 2 python demos/distributed.py

Each rank holds some rows of a heated chip, as a parallel finite-element code would. Its solver
takes real matrices only.
"""

import numpy as np
from mpi4py import MPI
from pymor.models.iosys import LTIModel
from pymor.models.mpi import mpi_wrap_model
from pymor.operators.constructions import VectorArrayOperator, ZeroOperator
from pymor.operators.interface import Operator
from pymor.solvers.interface import Solver
from pymor.vectorarrays.mpi import (
    MPIVectorArrayAutoComm,
    MPIVectorArrayAutoCommImpl,
    MPIVectorSpaceAutoComm,
)
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_ratfit import ProjectedH2Reductor, h2_error

# isort: split
# The other ranks wait inside their first import of pyMOR, which must not be this module's.
from benchmarks.models.solids import chip

CELLS, ORDER = 6, 8
WORLD = MPI.COMM_WORLD


class LocalSpace(NumpyVectorSpace):
    """A rank's share of the unknowns; its type tells it from the spaces of inputs and outputs."""


class WholeArrayImpl(MPIVectorArrayAutoCommImpl):
    def inner(self, other, ind, oind):  # pyMOR 2026.1 gathers a matrix in the wrong order
        columns = range(len(other))[oind or slice(None)]
        products = [super(WholeArrayImpl, self).inner(other, ind, slice(k, k + 1)) for k in columns]
        return np.hstack(products)


class WholeArray(MPIVectorArrayAutoComm):
    impl_type = WholeArrayImpl


class WholeSpace(MPIVectorSpaceAutoComm):
    """pyMOR's space that sums over the ranks; in 2026.1, it lacks a working == and dim."""

    array_type = WholeArray

    def __eq__(self, other):
        return type(other) is type(self) and self.local_spaces == other.local_spaces

    @property
    def dim(self):
        dims = [space.dim for space in self.local_spaces]  # just one, if all are equal
        return sum(dims) * WORLD.size // len(dims)


class ConjugateGradients(Solver):
    def _solve(self, operator, V, mu, initial_guess):
        def dot(x, y):
            return WORLD.allreduce((x * y).sum(axis=0))

        residual = np.array(V.to_numpy(), dtype=float)
        solution, direction = np.zeros_like(residual), residual.copy()
        first = squares = dot(residual, residual)
        while (squares > 1e-26 * first).any():
            image = operator.multiply(direction)
            step = squares / dot(direction, image)
            solution, residual = solution + step * direction, residual - step * image
            before, squares = squares, dot(residual, residual)
            direction = residual + squares / before * direction
        return operator.source.from_numpy(solution), {}


class Rows(Operator):
    """A rank's rows of a symmetric matrix."""

    linear = True

    def __init__(self, rows, solver=None, name=None):
        self.__auto_init(locals())
        self.source = self.range = LocalSpace(rows.shape[0])

    def multiply(self, local):
        return self.rows @ np.vstack(WORLD.allgather(local))

    def apply(self, U, mu=None):
        return self.range.from_numpy(self.multiply(U.to_numpy()))

    apply_adjoint = apply

    def _apply_inverse(self, V, mu, initial_guess):
        return ConjugateGradients().solve(self, V, return_info=True)

    def _assemble_lincomb(self, operators, coefficients, identity_shift=0.0, name=None):
        return Rows(sum(float(c) * x.rows for c, x in zip(coefficients, operators, strict=True)))


def local_model() -> LTIModel:
    """Return this rank's part of the model."""
    a, b, c, _, e = chip(CELLS).to_matrices()
    own = np.array_split(np.arange(len(b)), WORLD.size)[WORLD.rank]
    space = LocalSpace(len(own))
    inputs = VectorArrayOperator(space.from_numpy(b[own]))
    outputs = VectorArrayOperator(space.from_numpy(c.T[own]), adjoint=True)
    direct = ZeroOperator(outputs.range, inputs.source)
    return LTIModel(Rows(a.tocsr()[own]), inputs, outputs, direct, Rows(e.tocsr()[own]))


def main() -> None:
    fom = mpi_wrap_model(local_model, (LocalSpace,), space_type=WholeSpace)
    reductor = ProjectedH2Reductor(fom)
    rom = reductor.reduce(ORDER)
    serial = ProjectedH2Reductor(whole := chip(CELLS)).reduce(ORDER)
    print(f'ranks: {WORLD.size}, shifts: {len(reductor.samples)}')
    print(f'unknowns reconstructed: {reductor.reconstruct(rom.solution_space.ones()).dim}')
    print(f'error: {h2_error(whole, rom):.4e}, on one rank: {h2_error(whole, serial):.4e}')


if __name__ == '__main__':
    import distributed  # the other ranks find the classes by this name

    distributed.main()
