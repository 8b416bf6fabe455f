"""Unstable, free and improper models, reduced with split=True.

Errors are relative to the H2 norm of the stable part. Times are seconds of CPU, on one thread.
"""

import argparse
import time
from typing import Any

import numpy as np
import scipy.linalg as spla
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.models.transfer_function import TransferFunction
from pymor.reductors.bt import FDBTReductor
from scipy.integrate import trapezoid
from scipy.sparse.linalg import eigsh

from pymor_ratfit import ProjectedH2Reductor, h2_error, read_model

from ..models.solids import bracket
from ..selection import can_run, scaled
from ..tables import header, row

CELLS = 6  # across the free bracket's section


def unstable_heat(growth: float, points: int = 101) -> LTIModel:
    """A rod that heats itself, as in pyMOR's demo: heated at one end, measured at the other."""
    stretch = np.diff(np.eye(points), axis=0) * (points - 1)
    e = np.diag([0.5, *[1] * (points - 2), 0.5])
    ends = np.eye(points)[[0, -1]]
    a = growth * e - stretch.T @ stretch - (points - 1) * ends.T @ ends
    return LTIModel.from_matrices(a, (points - 1) * ends[:1].T, ends[1:], None, e)


def modal_parts(fom: LTIModel) -> tuple[LTIModel, np.ndarray]:
    """Return the stable part and the unstable poles of a symmetric model, from its modes."""
    a, b, c, _, e = fom.to_matrices(format='dense')
    poles, modes = spla.eigh(a, e)
    modes = modes[:, poles < 0]
    return LTIModel.from_matrices(np.diag(poles[poles < 0]), modes.T @ b, c @ modes), poles[
        poles > 0
    ]


def axis_error(fom: LTIModel, rom: LTIModel, stable: LTIModel) -> float:
    """Return the L2 error on the imaginary axis, which an approximate unstable part has too."""
    w = np.append(0, np.geomspace(1e-3, 1e8, 1000))
    full, reduced, part = (_response(model, 1j * w) for model in (fom, rom, stable))
    return np.sqrt(trapezoid(np.abs(full - reduced) ** 2, w) / trapezoid(np.abs(part) ** 2, w))


def _response(model: LTIModel, s: np.ndarray) -> np.ndarray:
    a, b, c, _, e = model.to_matrices(format='dense')
    poles, modes = spla.eig(a, e)
    inputs = np.linalg.solve(modes if e is None else e @ modes, b)
    return 1 / (s[:, None] - poles) @ ((c @ modes).ravel() * inputs.ravel())


def pole_error(rom: LTIModel, poles: np.ndarray) -> float:
    """Return how far the worst of the true unstable `poles` is from one of `rom`, relatively."""
    return (np.abs(rom.poles() - poles[:, None]).min(axis=1) / poles).max()


def heat(options: argparse.Namespace) -> None:
    """Compare with frequency-domain balanced truncation, and with the stable part on its own."""
    header('order', 'split', '÷ stable part alone', 'pole error', 'FDBT', 'its pole error')
    fom = unstable_heat(50)
    stable, poles = modal_parts(fom)
    for order in 5, 6, 8, 10:
        rom = ProjectedH2Reductor(fom, split=True).reduce(order)
        alone = axis_error(stable, ProjectedH2Reductor(stable).reduce(order - len(poles)), stable)
        error, peer = axis_error(fom, rom, stable), FDBTReductor(fom).reduce(order)
        ours = f'{error:.2e}', f'{error / alone:.3f}', f'{pole_error(rom, poles):.0e}'
        row(order, *ours, f'{axis_error(fom, peer, stable):.2e}', f'{pole_error(peer, poles):.0e}')


def routes(options: argparse.Namespace) -> None:
    """Split the same rod from its matrices, through a projection, and as a black box."""
    header('the rod at order 8', 'shifts', 'error', 'pole error')
    fom = unstable_heat(50)
    stable, poles = modal_parts(fom)
    tf = fom.transfer_function
    cases = {
        'matrices': (fom, False),
        'projection': (fom, True),
        'black box': (TransferFunction(1, 1, tf.eval_tf, tf.eval_dtf), False),
        'black box without derivative': (TransferFunction(1, 1, tf.eval_tf), False),
    }
    for name, (model, projection) in cases.items():
        reductor = ProjectedH2Reductor(model, split=True, projection=projection)
        rom = reductor.reduce(8)
        errors = f'{axis_error(fom, rom, stable):.2e}', f'{pole_error(rom, poles):.0e}'
        row(name, len(reductor.samples), *errors)


def elastic_error(fom: Any, rom: LTIModel, kept: int, count: int = 120) -> float:
    """Return the error of a free body's reduced elastic part, against its lowest modes."""
    m, d, k, b, c = fom.to_matrices()[:5]
    squares, modes = eigsh(k, count, m, sigma=-1e6)
    squares, modes = np.sort(squares)[6:], modes[:, np.argsort(squares)[6:]]
    matrices = np.eye(len(squares)), modes.T @ d @ modes, np.diag(squares), modes.T @ b, c @ modes
    a, b, c = rom.to_matrices()[:3]
    reduced = LTIModel.from_matrices(a[:-kept, :-kept], b[:-kept], c[:, :-kept])
    return h2_error(SecondOrderModel.from_matrices(*matrices), reduced)


def others(options: argparse.Namespace) -> None:
    """Reduce a free body and a circuit with a term in s."""
    header('model', 'unknowns', 'goal', 'order', 'kept', 'shifts', 'estimate', 'error', 'seconds')
    cases: list[tuple[str, Any, dict]] = [
        ('free bracket', bracket(scaled(CELLS, options), clamped=False), {'tol': 1e-2})
    ]
    if can_run(options, 'mna1'):
        cases.append(('mna1', read_model(options.models / 'mna1.mat'), {'r': 20}))
    for name, fom, goal in cases:
        start = time.process_time()
        reductor = ProjectedH2Reductor(fom, split=True)
        rom = reductor.reduce(**goal)
        seconds = time.process_time() - start
        counts = rom.order, rom.order - len(reductor.history[-1].poles), len(reductor.samples)
        free = isinstance(fom, SecondOrderModel)
        error = elastic_error(fom, rom, counts[1]) if free else h2_error(fom, rom, split=True)
        errors = reductor.error_estimate or np.nan, error
        asked = ', '.join(f'{key} = {value}' for key, value in goal.items())
        row(name, fom.order, asked, *counts, *(f'{x:.2e}' for x in errors), f'{seconds:.1f}')
