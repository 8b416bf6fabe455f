"""One real orthonormal basis for all shifts, with the pencil projected onto it."""

from typing import Any

import numpy as np
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_ratfit.projection.projected import ProjectedModel
from pymor_ratfit.rational.arrays import Array, column_norms, norm
from pymor_ratfit.rational.tolerances import EXACT
from pymor_ratfit.sampling.pencil import Pencil

# One pass leaves a block with this least eigenvalue of its Gram matrix orthogonal to twelve digits.
_WELL_CONDITIONED = 1e-4
# So many random mixtures of the states give their norm to within a factor of two or so.
PROBES = 4


class KrylovBasis:
    """The vectors V, and the `model` with the coefficients V^T K_j V.

    With matrices, V is orthonormal under the diagonal of the mass matrix, so that the units of the
    unknowns do not matter.

    The model's first `PROBES` mix all states at random. With NumPy's vectors, as many more mix the
    terms that the outputs add up, so that those cannot cancel whatever their scale.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        # Only the first len(model) count. pyMOR would copy all to append or to delete some.
        self._vectors = pencil.space.empty()
        self._masses = None
        if pencil.diagonals is not None and pencil.diagonals[-1].any():
            masses = np.abs(pencil.diagonals[-1])
            self._masses = np.where(masses > 0, masses, np.median(masses[masses > 0]))[:, None]
        self._random = np.random.default_rng(0)
        self._readers = pencil.space.empty()
        if isinstance(pencil.space, NumpyVectorSpace):
            read = np.hstack([np.abs(rows.to_numpy()) for rows in pencil.outputs])
            sizes = (read / column_norms(read)).sum(axis=1, keepdims=True)
            mixtures = sizes * self._random.normal(size=(len(sizes), PROBES))
            self._readers = pencil.space.from_numpy(mixtures)
        self.model = ProjectedModel(
            np.empty((pencil.degree + 1, 0, 0)),
            np.empty((0, len(pencil.inputs))),
            np.empty((len(pencil.outputs), len(pencil.outputs[0]), 0)),
            np.empty((PROBES + len(self._readers), 0)),
        )

    def __len__(self) -> int:
        return len(self.model)

    def combine(self, coefficients: Array) -> Any:
        """Return V times a real (k, N) matrix."""
        return self._vectors[: len(coefficients)].lincomb(coefficients)

    def extend(self, block: Any) -> int:
        """Add what is new in a block of real vectors, and return how many vectors that is."""
        block = self._orthonormalize(block)
        if len(block):
            self._append(block)
            self.model = self._project(block)
        return len(block)

    def truncate(self, size: int) -> None:
        """Keep the first `size` vectors."""
        self.model = self.model.leading(size)

    def residuals(self, points: Array, phases: Array) -> Any:
        """Return the real part of B - K(z) V x(z), each column at its own point and phase.

        Solving for these continues the Krylov space where there is one. Otherwise, as with
        dashpots, it finds what the basis lacks at those points.
        """
        pencil = self._pencil
        solutions = {z: self.model.states(z) for z in set(points.tolist())}
        states = np.array([solutions[z][:, k] for k, z in enumerate(points)]).T * phases
        powers = points ** np.arange(pencil.degree + 1)[:, None]
        residuals = pencil.inputs * phases.real
        vectors = self.combine(np.hstack([(states * row).real for row in powers]))
        for power in range(pencil.degree + 1):
            part = vectors[power * len(points) : (power + 1) * len(points)]
            residuals -= pencil.apply(power, part)
        return residuals

    def _orthonormalize(self, block: Any) -> Any:
        """Run block Gram-Schmidt; within the block, by its Gram matrix's eigenvectors.

        It runs twice if cancellation would magnify what the basis lacks of being orthogonal.
        """
        known = self._vectors[: len(self)]
        for least in EXACT, 0.5:
            weighted = self._weigh(block)
            before, overlaps = block.pairwise_inner(weighted).real, known.inner(weighted).real
            if len(known):
                block = block - known.lincomb(overlaps)
                weighted = self._weigh(block)
            gram = block.inner(weighted).real
            new = gram.diagonal() > least**2 * before
            if not new.any():
                return block[:0]
            scale = new / np.sqrt(np.where(new, gram.diagonal(), 1))
            values, directions = np.linalg.eigh(gram * scale * scale[:, None])
            kept = values > EXACT * values[-1]
            mixture = scale[:, None] * directions[:, kept] / np.sqrt(values[kept])
            block = block.lincomb(mixture)
            if norm(overlaps @ mixture) <= 1 and values[kept][0] > _WELL_CONDITIONED:
                break
        return block

    def _weigh(self, block: Any) -> Any:
        if self._masses is None:
            return block
        return block.space.from_numpy(self._masses * block.to_numpy())

    def _append(self, block: Any) -> None:
        end = len(self) + len(block)
        if end > len(self._vectors):
            vectors = self._pencil.space.zeros(2 * end)
            vectors[: len(self)].axpy(1.0, self._vectors[: len(self)])
            self._vectors = vectors
        place = self._vectors[len(self) : end]
        place.scal(0.0)
        place.axpy(1.0, block)

    def _project(self, block: Any) -> ProjectedModel:
        """Return the model bordered by the rows and columns of the block that came last."""
        pencil, model, old = self._pencil, self.model, len(self)
        count, sides = pencil.degree + 1, [False] if pencil.symmetric else [False, True]
        images = pencil.space.empty(reserve=len(sides) * count * len(block))
        for transposed in sides:
            for power in range(count):
                images.append(pencil.apply(power, block, transposed))
        borders = np.array(
            np.hsplit(self._vectors[: old + len(block)].inner(images).real, len(sides) * count)
        )
        coefficients = np.pad(model.coefficients, ((0, 0), (0, len(block)), (0, len(block))))
        coefficients[:, old:] = borders[-count:].transpose(0, 2, 1)
        coefficients[:, :, old:] = borders[:count]
        outputs = np.array([rows.inner(block).real for rows in pencil.outputs])
        probes = [self._random.normal(size=(PROBES, len(block))), self._readers.inner(block).real]
        return ProjectedModel(
            coefficients,
            np.vstack([model.inputs, block.inner(pencil.inputs).real]),
            np.concatenate([model.outputs, outputs], axis=2),
            np.hstack([model.probes, np.vstack(probes)]),
        )
