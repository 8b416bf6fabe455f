"""Finite-element models of any size on a box, with trilinear elements and materials by element."""

from collections.abc import Callable
from itertools import product

import numpy as np
import scipy.sparse as sps
from pymor.models.iosys import LTIModel, SecondOrderModel

CORNERS = np.array(list(product((0, 1), repeat=3)))
Field = float | Callable[[np.ndarray], np.ndarray]


class Box:
    """A mesh of equal bricks. Places are given as fractions of the box's `size`."""

    def __init__(self, cells: tuple[int, int, int], size: tuple[float, float, float]) -> None:
        self.size, shape = np.array(size), np.add(cells, 1)
        self.places = np.indices(shape).reshape(3, -1).T / cells
        origins = np.indices(cells).reshape(3, -1).T
        self._centres = (origins + 0.5) / cells
        self._nodes = np.ravel_multi_index((origins[:, None] + CORNERS).T, shape).T.astype(np.int32)
        # Two Gauss points along each edge integrate all products of shape functions exactly.
        points, edges = 0.5 + (CORNERS - 0.5) / np.sqrt(3), self.size / cells
        hats = np.where(CORNERS, points[:, None], 1 - points[:, None])
        values = hats.prod(axis=2)
        self.values = values * np.sqrt(edges.prod() / 8)
        self.slopes = np.moveaxis(self.values[..., None] / hats * (2 * CORNERS - 1) / edges, 2, 0)
        self.mass = self.assemble(self.values.T @ self.values)

    def assemble(self, element: np.ndarray, factor: Field = 1.0) -> sps.csc_array:
        """Sum an 8 x 8 element matrix, times a `factor` that may depend on the place."""
        factors = factor(self._centres) if callable(factor) else np.full(len(self._nodes), factor)
        where = self._nodes.repeat(8, axis=1).ravel(), np.tile(self._nodes, 8).ravel()
        terms = np.outer(factors, element).ravel()
        matrix = sps.coo_array((terms, where)).tocsc()
        sizes = sps.coo_array((factors.repeat(64) * np.abs(element).max(), where)).tocsc()
        matrix.data[np.abs(matrix.data) < 1e-14 * sizes.data] = 0  # these cancel
        matrix.eliminate_zeros()
        return matrix

    def conduction(self, conductivity: Field) -> sps.csc_array:
        return self.assemble(sum(x.T @ x for x in self.slopes), conductivity)

    def capacity(self, density: Field) -> sps.csc_array:
        return self.assemble(self.values.T @ self.values, density)

    def elasticity(self, young: float, poisson: float) -> sps.csc_array:
        """Return the stiffness matrix, with all x displacements first, then y, then z."""
        mu = young / (2 * (1 + poisson))
        lam, d = 2 * mu * poisson / (1 - 2 * poisson), self.slopes
        trace = sum(x.T @ x for x in d)

        def block(i: int, j: int) -> sps.csc_array:
            return self.assemble(lam * d[i].T @ d[j] + mu * (d[j].T @ d[i] + (i == j) * trace))

        return sps.block_array([[block(i, j) for j in range(3)] for i in range(3)], format='csc')

    def averages(self, radius: float, *centres: tuple[float, float, float]) -> np.ndarray:
        """Return one row per centre: the mean under a Gaussian of that radius."""
        distances = np.linalg.norm((self.places - np.array(centres)[:, None]) * self.size, axis=2)
        nearest = distances.min(axis=1, keepdims=True)
        rows = np.exp((nearest**2 - distances**2) / radius**2) @ self.mass
        return rows / rows.sum(axis=1, keepdims=True)


def _thermal(stiffness, capacity, ports: np.ndarray, kept: np.ndarray) -> LTIModel:
    """Return the model on the `kept` nodes, whose first two ports are its inputs."""
    a, e = (x[kept][:, kept] for x in (-stiffness, capacity))
    return LTIModel.from_matrices(a, ports[:2, kept].T, ports[2:, kept], E=e)


def chip(
    cells: int,
    conductivity: Field = 148.0,
    capacity: Field = 1.63e6,
    radius: float = 0.6e-3,
    cooling: float | None = None,
) -> LTIModel:
    """Silicon with two heaters and three sensors, on about cells^3 nodes.

    Its base is held cold, or with `cooling` loses that many watts per kelvin.
    """
    box = Box((cells,) * 3, (10e-3, 8e-3, 5e-3))
    heaters = (0.3, 0.3, 1), (0.8, 0.6, 1)
    ports = box.averages(radius, *heaters, (0.3, 0.35, 0.9), (0.55, 0.5, 1), (0.9, 0.9, 0.4))
    stiffness, base = box.conduction(conductivity), box.places[:, 2] == 0
    if cooling is not None:
        stiffness = (stiffness + sps.diags_array(cooling * base / base.sum())).tocsc()
    return _thermal(stiffness, box.capacity(capacity), ports, ~base | (cooling is not None))


def duct(cells: int) -> LTIModel:
    """Heat in a uniform flow past cold walls, on about 2 cells^3 nodes. It is not symmetric."""
    box = Box((2 * cells, cells, cells), (2.0, 1.0, 1.0))
    sources = (0.15, 0.4, 0.5), (0.3, 0.8, 0.7)
    ports = box.averages(0.12, *sources, (0.5, 0.5, 0.5), (0.9, 0.6, 0.8))
    stiffness = box.conduction(0.04) + box.assemble(box.values.T @ box.slopes[0])
    return _thermal(stiffness, box.mass, ports, box.places.all(axis=1))


def bracket(
    cells: int, clamped: bool = True, dashpot: float = 0.0, velocities: bool = False
) -> SecondOrderModel:
    """A steel bar with two forces and three sensors, on about 15 cells^3 unknowns.

    It has Rayleigh damping, and perhaps three dashpots of that many N s/m to the ground. Without
    the clamp it floats, with six rigid-body modes.
    """
    box = Box((5 * cells, cells, cells), (0.5, 0.06, 0.04))
    places = (1, 1, 1), (0.63, 0, 1), (0.95, 0, 1), (0.4, 1, 0), (0.8, 1, 1)
    directions = np.array([(0, 0, 1), (0.6, 0.8, 0), (0, 0, 1), (0, 1, 0), (1, 0, 0)])
    ports = (directions[:, :, None] * box.averages(0.015, *places)[:, None]).reshape(5, -1)
    stiffness = box.elasticity(210e9, 0.3)
    mass = sps.block_diag([7850 * box.mass] * 3, format='csc')
    damping = 2e-7 * stiffness + 8.0 * clamped * mass
    if dashpot:
        held = np.zeros((3, len(box.places)))
        for axis, place in enumerate([(0.5, 0, 0), (0.9, 1, 0), (0.7, 0, 1)]):
            held[axis, np.linalg.norm(box.places - place, axis=1).argmin()] = dashpot
        damping = (damping + sps.diags_array(held.ravel())).tocsc()
    kept = np.tile((box.places[:, 0] > 0) | (not clamped), 3)
    matrices = (x[kept][:, kept] for x in (mass, damping, stiffness))
    b, c = ports[:2, kept].T, ports[2:, kept]
    return SecondOrderModel.from_matrices(*matrices, b, *((0 * c, c) if velocities else (c,)))
