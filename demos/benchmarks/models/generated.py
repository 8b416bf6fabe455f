"""Seeded families of stable models, none of which is a public benchmark."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as spla
import scipy.sparse as sps
from pymor.models.iosys import LTIModel
from pymor.models.transfer_function import TransferFunction

SHAPES = (1, 1), (2, 2), (1, 1), (3, 2)
Matrices = tuple[np.ndarray, np.ndarray, np.ndarray]


def damped_chain(rng: np.random.Generator, outputs: int, inputs: int) -> Matrices:
    """Uneven masses and springs with Rayleigh damping, pushed and watched at random places."""
    count = int(rng.integers(30, 150))
    springs, masses = rng.uniform(0.5, 2, count + 1), rng.uniform(0.5, 2, (count, 1))
    coupling = np.diag(springs[1:-1], 1)
    stiffness = (np.diag(springs[:-1] + springs[1:]) - coupling - coupling.T) / masses
    alpha, beta = 10 ** rng.uniform([-3.5, -2.5], [-1.5, -0.5])
    one, states = np.eye(count), np.eye(2 * count)
    a = np.block([[0 * one, one], [-stiffness, -alpha * one - beta * stiffness]])
    pushed, watched = (rng.choice(count, size, replace=False) for size in (inputs, outputs))
    return a, states[:, count + pushed], states[watched]


def uniform_chain(rng: np.random.Generator, outputs: int, inputs: int) -> Matrices:
    """Equal masses and springs, on which waves echo. Half are watched where they are pushed."""
    count = int(rng.integers(20, 120))
    one, states = np.eye(count), np.eye(2 * count)
    stiffness = 2 * one - np.eye(count, k=1) - np.eye(count, k=-1)
    alpha, beta = 10 ** rng.uniform(-3, [-1.3, -1])
    a = np.block([[0 * one, one], [-stiffness, -alpha * one - beta * stiffness]])
    pushed, watched = (rng.choice(count, size, replace=False) for size in (inputs, outputs))
    if rng.random() < 0.5:
        watched[0] = count + pushed[0]  # its velocity
    return a, states[:, count + pushed], states[watched]


def convection_diffusion(rng: np.random.Generator, outputs: int, inputs: int) -> Matrices:
    """Central differences on a square, with sources upstream of the sensors."""
    side = 18
    up, down, one = np.eye(side, k=1), np.eye(side, k=-1), np.eye(side)
    x, y = (
        (up + down - 2 * one) * (side + 1) ** 2 - speed * (up - down) * (side + 1) / 2
        for speed in rng.uniform(0, [20, 10])
    )
    nodes = np.arange(side**2)
    sources, sensors = rng.integers(0, 150, inputs), rng.integers(100, 300, (outputs, 1))
    b, c = np.abs(nodes[:, None] - sources) < 20, np.abs(nodes - sensors) < 20
    return np.kron(one, x) + np.kron(y, one), b.astype(float), c.astype(float)


def rlc_ladder(rng: np.random.Generator, outputs: int, inputs: int) -> Matrices:
    """A lossy line of uneven inductors and capacitors, terminated at both ends."""
    sections = int(rng.integers(40, 120))
    size = 2 * sections
    losses = np.tile(10 ** rng.uniform([-3, -2], [-1.5, -0.5]), sections)
    losses[[0, -1]] += 1
    a = (np.eye(size, k=-1) - np.eye(size, k=1) - np.diag(losses)) / rng.uniform(
        0.7, 1.4, (size, 1)
    )
    return a, np.eye(size)[:, [0, 20][:inputs]], np.eye(size)[[0, 10, 30][:outputs]]


def random_modes(rng: np.random.Generator, outputs: int, inputs: int) -> Matrices:
    """Modes over up to five decades, with damping ratios from 0.001 to 1 and uneven strengths."""
    count = int(rng.integers(20, 100))
    frequencies = 10 ** rng.uniform(0, rng.uniform(1, 5), count)
    ratios = 10 ** (rng.uniform(-3, -1) + rng.uniform(0, 1, count))
    blocks = [w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(frequencies, ratios, strict=True)]
    a = spla.block_diag(*blocks, np.diag(-1.3 * frequencies[:8]))
    strengths = 10 ** rng.uniform(-rng.uniform(0, 3), 0, count + 4).repeat(2)
    b = rng.normal(size=(len(a), inputs)) * strengths[:, None]
    return a, b, rng.normal(size=(outputs, len(a)))


# Each family, with orders at which its errors stay far above round-off.
FAMILIES: dict[Callable[..., Matrices], tuple[int, ...]] = {
    damped_chain: (3, 8, 14, 24),
    uniform_chain: (2, 6, 12, 20),
    convection_diffusion: (2, 5, 8),
    rlc_ladder: (3, 8, 14, 20),
    random_modes: (3, 8, 14, 24),
}


def generated(family: Callable[..., Matrices], seed: int) -> LTIModel:
    """Return the member of a family; the seed also picks its inputs and outputs."""
    return LTIModel.from_matrices(*family(np.random.default_rng(seed), *SHAPES[seed % len(SHAPES)]))


def modal_box(count: int, outputs: int, inputs: int) -> TransferFunction:
    """A black box of lightly damped modes over three decades, which is quick to sample."""
    rng = np.random.default_rng(0)
    poles = 10 ** rng.uniform(0, 3, count) * (-0.01 + 1j)
    b = rng.normal(size=(count, inputs)) * 10 ** rng.uniform(-4, 0, (count, 1))
    c = rng.normal(size=(outputs, count))
    return TransferFunction(
        inputs,
        outputs,
        lambda s: c * (1 / (s - poles) + 1 / (s - poles.conj())) @ b,
        lambda s: -c * ((s - poles) ** -2 + (s - poles.conj()) ** -2) @ b,
    )


def heated_plate(side: int) -> LTIModel:
    """The heat equation on side^2 nodes, heated in one quarter and watched in the opposite one."""
    line = sps.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(side, side)) * (side + 1) ** 2
    half = np.arange(side) < side / 2
    b, c = np.kron(half, half) * 1.0, np.kron(~half, ~half) / side**2
    return LTIModel.from_matrices(sps.kronsum(line, line, format='csc'), b[:, None], c[None])
