"""Seeded models in which a band-pass hides beside a smooth background.

Away from its band, a filter of order n falls off like the nth power of the distance, so samples of
the background say nothing of it. All poles and residues are known in closed form, which gives the
H2 error of a reduced model without pymor_ratfit.
"""

from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np
import scipy.linalg as spla
import scipy.signal as spsig
import scipy.sparse as sps
from pymor.models.iosys import LTIModel

COORDINATES = 'modal', 'rescaled', 'cascade', 'rotated'
PLACES = 'below', 'among', 'above'
# The band-pass has at least this H2 norm, relative to the whole model's.
LEAST_SHARE = 0.1
Matrices = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Terms:
    """The stable, real function that is the sum of residue / (s - pole)."""

    poles: np.ndarray
    residues: np.ndarray

    def __add__(self, other: 'Terms') -> 'Terms':
        return Terms(np.append(self.poles, other.poles), np.append(self.residues, other.residues))

    def __call__(self, s: np.ndarray) -> np.ndarray:
        return 1 / (s[:, None] - self.poles) @ self.residues

    @cached_property
    def norm(self) -> float:
        """The H2 norm. The inner product of 1 / (s - pole) with any G is G(-pole)."""
        return float(np.sqrt((self.residues @ self(-self.poles)).real))


@dataclass(frozen=True)
class BandPass:
    """A filter with 2 `order` states, a peak of `gain`, and a band of `width` times `centre`."""

    family: str
    order: int
    centre: float
    width: float
    gain: float

    @cached_property
    def terms(self) -> Terms:
        """The partial fractions of factor * s^order / prod(s - pole)."""
        poles, factor = self._design()
        gaps = poles[:, None] - poles + np.eye(len(poles))
        return Terms(poles, factor * poles**self.order / gaps.prod(axis=1))

    def modal(self) -> Matrices:
        """Return A, B and C with one normal 2 x 2 block for each pair of poles."""
        upper = self.terms.poles.imag > 0
        poles, roots = self.terms.poles[upper], np.sqrt(2 * self.terms.residues[upper])
        a = spla.block_diag(*([[x.real, -x.imag], [x.imag, x.real]] for x in poles))
        return a, roots.view(float)[:, None], roots.conj().view(float)[None]

    def cascade(self) -> Matrices:
        """Return A, B and C of a chain of resonators, each driven by the rate of the one before."""
        poles, factor = self._design()
        sections = ([[2 * x.real, -abs(x)], [abs(x), 0]] for x in poles[poles.imag > 0])
        size, link = len(poles), factor ** (1 / self.order)
        a = spla.block_diag(*sections) + link * np.diag(np.arange(size - 2) % 2 == 0, k=-2)
        return a, link * np.eye(size, 1), np.eye(1, size, size - 2)

    def _design(self) -> tuple[np.ndarray, float]:
        edges = self.centre * (1 + self.width * np.array([-0.5, 0.5]))
        _, poles, factor = spsig.iirfilter(
            self.order, edges, rp=1, btype='bandpass', analog=True, ftype=self.family, output='zpk'
        )
        return poles, self.gain * factor


@dataclass(frozen=True)
class Hidden:
    """A model, the band-pass in it, and the partial fractions of the whole."""

    fom: LTIModel
    band_pass: BandPass
    terms: Terms

    def error(self, rom: LTIModel) -> float:
        """Return the relative H2 error of a strictly proper model, or infinity if it is unstable.

        This is the root of |H|^2 - 2 <H, Hr> + |Hr|^2, so errors below 1e-6 drown in round-off.
        """
        a, b, c, _, e = rom.to_abcde_matrices(format='dense')
        if e is not None:
            a, b = np.linalg.solve(e, a), np.linalg.solve(e, b)
        if np.linalg.eigvals(a).real.max() >= 0:
            return np.inf
        mirrored = [c @ np.linalg.solve(-x * np.eye(len(a)) - a, b) for x in self.terms.poles]
        product = (self.terms.residues @ np.ravel(mirrored)).real
        square = (c @ spla.solve_continuous_lyapunov(a, -b @ b.T) @ c.T).item()
        return float(np.sqrt(abs(1 + (square - 2 * product) / self.terms.norm**2)))


def lags(rng: np.random.Generator) -> tuple[Matrices, Terms]:
    """Ten lags over one to two decades, with a steady-state gain of 1."""
    rates = 10 ** rng.uniform(-2, 1) * np.logspace(0, rng.uniform(1, 2), 10)
    gains = rng.uniform(0.5, 1.5, len(rates))
    residues = rates * gains / gains.sum()
    roots = np.sqrt(residues)
    return (np.diag(-rates), roots[:, None], roots[None]), Terms(-rates, residues)


def mesh(side: int, dimension: int, rng: np.random.Generator) -> tuple[Matrices, Terms]:
    """The mean temperature of side^dimension evenly heated nodes, with a steady-state gain of 1.

    The modes are products of sines, and only those with odd wave numbers have a mean.
    """
    conductance = 10 ** rng.uniform(-1, 1) * (side + 1) ** 2
    line = conductance * sps.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(side, side))
    angles = np.arange(1, side + 1, 2) * np.pi / (2 * (side + 1))
    rates = reduce(np.add.outer, [4 * conductance * np.sin(angles) ** 2] * dimension).ravel()
    weights = reduce(np.kron, [2 / (side + 1) / np.tan(angles) ** 2] * dimension)
    gain = (weights / rates).sum()
    load = np.full((side**dimension, 1), gain**-0.5)
    return (reduce(sps.kronsum, [line] * dimension), load, load.T), Terms(-rates, weights / gain)


BACKGROUNDS = {'lags': lags, 'plate': partial(mesh, 50, 2), 'cube': partial(mesh, 20, 3)}


def coordinates_of(background: str) -> tuple[str, ...]:
    """Return the coordinates that a background comes in. A rotation would make a mesh dense."""
    return COORDINATES if background == 'lags' else COORDINATES[:-1]


def hidden(background: str, coordinates: str, seed: int) -> Hidden:
    """Return one of the `BACKGROUNDS` in parallel with a band-pass.

    The transfer function depends on the background and the seed alone. Successive seeds put the
    band below, among and far above the background's poles. The coordinates are:

    modal
        The filter has a normal block for each pair of poles.
    rescaled
        The same, with each state of the filter in a unit of its own, over six decades.
    cascade
        The filter is a chain of second-order sections.
    rotated
        All states of the modal form are mixed by a random rotation.
    """
    if coordinates not in coordinates_of(background):
        raise ValueError(f'{background} has the coordinates {coordinates_of(background)}.')
    rng = np.random.default_rng(seed)
    (a0, b0, c0), smooth = BACKGROUNDS[background](rng)
    band_pass = _draw_band_pass(rng, smooth, PLACES[seed % len(PLACES)])
    a, b, c = band_pass.cascade() if coordinates == 'cascade' else band_pass.modal()
    if coordinates == 'rescaled':
        units = 10 ** rng.uniform(-3, 3, len(a))
        a, b, c = a * units / units[:, None], b / units[:, None], c * units
    a = (
        sps.block_diag([a0, sps.csc_array(a)], 'csc')
        if sps.issparse(a0)
        else spla.block_diag(a0, a)
    )
    b, c = np.vstack([b0, b]), np.hstack([c0, c])
    if coordinates == 'rotated':
        rotation = np.linalg.qr(rng.normal(size=a.shape)).Q
        a, b, c = rotation.T @ a @ rotation, rotation.T @ b, c @ rotation
    return Hidden(LTIModel.from_matrices(a, b, c), band_pass, smooth + band_pass.terms)


def _draw_band_pass(rng: np.random.Generator, smooth: Terms, place: str) -> BandPass:
    """Draw filters at the `place` until one has its share of the norm."""
    slowest, fastest = -smooth.poles.max(), -smooth.poles.min()
    centres = {
        'below': (slowest / 10, slowest / 2),
        'among': (slowest, fastest),
        'above': (3 * fastest, 30 * fastest),
    }[place]
    limits = np.log([centres, (0.02, 0.3), (0.1, 3)]).T  # of centre, width and gain
    while True:
        family, order = str(rng.choice(['butter', 'cheby1'])), int(rng.integers(2, 9))
        band_pass = BandPass(family, order, *np.exp(rng.uniform(*limits)).tolist())
        if band_pass.terms.norm >= LEAST_SHARE * (smooth + band_pass.terms).norm:
            return band_pass
