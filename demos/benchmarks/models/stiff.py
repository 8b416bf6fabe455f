"""Stiff, badly scaled and ill-conditioned models. With default arguments, each is a clean twin."""

import numpy as np
import scipy.signal as spsig
import scipy.sparse as sps
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.models.transfer_function import TransferFunction


def beam(
    elements: int = 30, *, penalty: float | None = None, mass_damping_only: bool = False
) -> SecondOrderModel:
    """A beam in cubic elements, pushed and watched at its tip.

    Its other end is clamped, by dropping two unknowns or by a `penalty`; one of 0 leaves it free.
    """
    h = 1 / elements
    # Four Gauss points integrate the products of the deflections exactly.
    x, weights = np.polynomial.legendre.leggauss(4)
    x, weights = (x + 1) / 2, h * weights / 2
    shapes = np.array([[1, 0, -3, 2], [0, h, -2 * h, h], [0, 0, 3, -2], [0, 0, -h, h]]).T
    deflection = np.polynomial.polynomial.polyval(x, shapes)
    mass = deflection * weights @ deflection.T
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    lengths = np.diag([1, h, 1, h])
    size = 2 * elements + 2
    gather = sps.eye_array(size, format='csr')[
        np.add.outer(range(0, size - 2, 2), range(4)).ravel()
    ]
    m, k = (
        (gather.T @ sps.kron(sps.eye_array(elements), local) @ gather).tocsc()
        for local in (mass, lengths @ bending @ lengths * elements**3)
    )
    d = 0.5 * m if mass_damping_only else 0.1 * m + 1e-4 * k
    if penalty is None:
        m, d, k = (matrix[2:, 2:] for matrix in (m, d, k))
    else:
        k = k + sps.diags_array(np.where(np.arange(size) < 2, penalty, 0.0))
    tip = np.eye(1, m.shape[0], m.shape[0] - 2)
    return SecondOrderModel.from_matrices(m, d, k.tocsc(), tip.T, tip)


def rod(penalty: float | None = None, *, driven_end: bool = False, nodes: int = 80) -> LTIModel:
    """A heated rod whose ends are dropped, or else held by a `penalty`.

    The input is a uniform source and the output the mean temperature. With `driven_end`, they are
    the temperatures of one end and of the middle.
    """
    a = sps.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(nodes, nodes)).tolil() * nodes**2
    b = np.eye(nodes, 1) if driven_end else np.ones((nodes, 1))
    c = np.eye(1, nodes, nodes // 2) if driven_end else b.T / nodes
    if penalty is None:
        b = a[:, [0]].toarray() if driven_end else b
        return LTIModel.from_matrices(a[1:-1, 1:-1].tocsc(), b[1:-1], c[:, 1:-1])
    a[0, 0] = a[-1, -1] = -penalty
    return LTIModel.from_matrices(a.tocsc(), b * (penalty if driven_end else 1), c)


def linked_masses(link: float | None = None, pairs: int = 15) -> SecondOrderModel:
    """A chain whose masses are joined in pairs: rigidly, or by springs of the stiffness `link`."""
    size = 2 * pairs
    stretch = sps.diags_array([1.0, -1], offsets=[0, -1], shape=(size, size))
    soft = np.tile([1.0, 0], pairs) * np.linspace(0.7, 1.3, size)
    m, k = sps.eye_array(size), stretch.T @ sps.diags_array(soft) @ stretch
    d, end = 0.01 * m + 0.05 * k, np.eye(1, size, size - 1)
    if link is None:
        join = sps.kron(sps.eye_array(pairs), np.ones((2, 1)))
        m, d, k, end = *(join.T @ x @ join for x in (m, d, k)), end @ join
    else:
        k = k + link * stretch.T @ sps.diags_array(1.0 * (soft == 0)) @ stretch
    return SecondOrderModel.from_matrices(m.tocsc(), d.tocsc(), k.tocsc(), end.T, end)


def low_pass(order: int, cutoff: float = 1.0, *, companion: bool = False) -> LTIModel:
    """A Butterworth filter of even order: a cascade of sections, or one companion matrix."""
    poles = spsig.buttap(order)[1]
    if companion:
        a = np.eye(order, k=-1)
        a[0] = -np.poly(cutoff * poles).real[1:]
        return LTIModel.from_matrices(a, np.eye(order, 1), -a[0, -1] * np.eye(1, order, order - 1))
    a = np.zeros((order, order))
    for k, pole in zip(range(0, order, 2), poles[poles.imag > 0], strict=True):
        a[k : k + 2, k : k + 2] = [[2 * pole.real, -1], [1, 0]]
    a += np.diag(np.arange(order - 1) % 2, -1)
    return LTIModel.from_matrices(
        cutoff * a, cutoff * np.eye(order, 1), np.eye(1, order, order - 1)
    )


def relaxations(decades: float, power: float, per_decade: int = 3) -> LTIModel:
    """The sum of rate^power / (s + rate), over rates around 1. At 1/2, all have the same norm."""
    rates = np.logspace(-decades / 2, decades / 2, round(per_decade * decades) + 1)
    ports = rates[None] ** (power / 2)
    return LTIModel.from_matrices(np.diag(-rates), ports.T, ports)


def slab(rate: float = 1.0, *, derivative: bool = True) -> TransferFunction:
    """The temperature in the middle of a slab that is heated on one face. It overflows far out."""

    def value(s: complex) -> np.ndarray:
        root = np.sqrt(s / rate + 0j)
        return np.array([[np.sinh(root / 2) / np.sinh(root)]])

    def slope(s: complex) -> np.ndarray:
        root, rest = np.sqrt(s / rate + 0j), 0.5
        top = rest * np.cosh(rest * root) * np.sinh(root) - np.sinh(rest * root) * np.cosh(root)
        return np.array([[top / np.sinh(root) ** 2 / (2 * root * rate)]])

    return TransferFunction(1, 1, value, slope if derivative else None)


def meshed_slab(rate: float = 1.0, nodes: int = 149) -> LTIModel:
    """Finite differences for :func:`slab`."""
    scale = rate * (nodes + 1) ** 2
    a = sps.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(nodes, nodes)).tocsc() * scale
    inside = np.eye(1, nodes, nodes // 2)
    return LTIModel.from_matrices(a, scale * np.eye(nodes, 1), inside)
