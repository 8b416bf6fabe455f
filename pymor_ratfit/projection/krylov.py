"""The steps that grow the basis: solves at real shifts, and a look at the highest frequencies."""

from typing import Any, NamedTuple

import numpy as np
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_ratfit.projection.basis import KrylovBasis
from pymor_ratfit.projection.projected import ProjectedModel
from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.sampling.factorization import Factorization, solving_at
from pymor_ratfit.sampling.pencil import Pencil
from pymor_ratfit.sampling.sampler import Sampler
from pymor_ratfit.sampling.workers import Workers

# So many Jacobi steps stand in for a solve where the mass matrix dominates.
_JACOBI_STEPS = 2


class Krylov:
    """A growing block rational Krylov space of the inputs. Points are in the model's plane.

    The outputs' own space would double the moments that a step matches, but also its vectors. Left
    out, they need no adjoint solve, and the basis is twice as deep for reconstructing states.

    Attributes
    ----------
    basis, solves
        Its vectors, and the factorizations that give more.
    """

    def __init__(self, pencil: Pencil, sampler: Sampler) -> None:
        self._pencil, self._sampler = pencil, sampler
        self.basis, self.solves = KrylovBasis(pencil), Solves(pencil, sampler.workers)
        self._random = np.random.default_rng(0)

    @property
    def block_size(self) -> int:
        """The solves of one step at one shift."""
        return len(self._pencil.inputs)

    def sample(self, points: list[float]) -> list[list[Any]]:
        """Factorize at real points and record H and H'; return the two blocks solved at each."""
        pencil = self._pencil
        states = self.solves([Block(z, pencil.inputs) for z in points])
        forcings = [Block(z, self._slope(z, x)) for z, x in zip(points, states, strict=True)]
        slopes = self.solves(forcings)
        for z, x, slope in zip(points, states, slopes, strict=True):
            value, derivative = pencil.outputs[0].inner(x), -pencil.outputs[0].inner(slope)
            for rows in pencil.outputs[1:]:
                velocity = rows.inner(x)
                value, derivative = (
                    value + z * velocity,
                    derivative + velocity - z * rows.inner(slope),
                )
            self._sampler.record(z, value, derivative, 'projection')
        return [states, slopes]

    def step(self, points: list[float], places: list[Array]) -> int:
        """Solve at each point for the residuals at its `places`; count the new vectors."""
        blocks = []
        for z, own in zip(points, places, strict=True):
            # A random phase takes in turn of the real and the imaginary part.
            phases = np.exp(2j * np.pi * self._random.random(len(own)))
            blocks.append(Block(z, self.basis.residuals(own, phases)))
        return self.extend(self.solves(blocks))

    def extend(self, solutions: list[Any]) -> int:
        """Add blocks of solutions to the basis; return how many vectors are new."""
        return sum(map(self.basis.extend, solutions))

    def look_ahead(self, point: float) -> ProjectedModel | None:
        """Return the projection with the states at a `point` above all poles, if they come cheaply.

        There K is nearly a mass matrix, whose diagonal stands in for it. The basis does not keep
        these rough vectors, since they would spoil its Krylov structure.
        """
        if self._pencil.diagonals is None:
            return None
        diagonal = np.polynomial.polynomial.polyval(point, self._pencil.diagonals)
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal != 0)[:, None]
        size, space = len(self.basis), self._pencil.space
        try:
            for _ in range(_JACOBI_STEPS):
                ones = np.ones(self.block_size)
                residuals = self.basis.residuals(point * ones, ones)
                self.basis.extend(space.from_numpy(inverse * residuals.to_numpy()))
            return self.basis.model
        finally:
            self.basis.truncate(size)

    def _slope(self, z: float, states: Any) -> Any:
        """Return K'(z) times the states."""
        slope = self._pencil.apply(1, states)
        return slope if self._pencil.degree == 1 else slope + 2 * z * self._pencil.apply(2, states)


class Block(NamedTuple):
    """Right-hand sides at a real point."""

    point: float
    vectors: Any


class Solves:
    """Solves blocks, and keeps only the factorizations of the last call.

    One shift at a time stays in this process, where no vector has to travel.

    Attributes
    ----------
    width
        How many shifts can be solved side by side.
    """

    def __init__(self, pencil: Pencil, workers: Workers) -> None:
        self._pencil, self._workers = pencil, workers
        self._factorizations: dict[float, Factorization] = {}
        self._remote = False
        self.width = len(workers) if isinstance(pencil.space, NumpyVectorSpace) else 1

    def __call__(self, blocks: list[Block]) -> list[Any]:
        """Return the solutions."""
        points = [block.point for block in blocks]
        if len(blocks) == 1:
            self._release_remote()
            return [_solve(blocks[0], self._pencil, self._factorizations, points)]
        self._factorizations.clear()
        self._remote = True
        return self._workers.map(_solve_remotely, blocks, points=points)

    def release(self) -> None:
        """Free all factorizations."""
        self._factorizations.clear()
        self._release_remote()

    def _release_remote(self) -> None:
        if self._remote:
            self._remote = False
            self._workers.map(_release, list(range(self.width)))


def _solve(block: Block, pencil: Pencil, factorizations: dict, points: list[float]) -> Any:
    for point in set(factorizations) - set(points):
        del factorizations[point]
    with solving_at(block.point):
        if block.point not in factorizations:
            factorizations[block.point] = pencil.factorize(block.point)
        return factorizations[block.point].solve(block.vectors)


def _solve_remotely(block: Block, remote: Any, points: list[float]) -> Any:
    return _solve(block, remote.response.pencil, remote.kept, points)


def _release(worker: int, remote: Any) -> None:
    remote.kept.clear()
