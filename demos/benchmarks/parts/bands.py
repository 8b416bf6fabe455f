"""ProjectedH2Reductor on bands, with filters, and with the steady state matched."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg as spla
import scipy.signal
from pymor.models.iosys import LTIModel

from pymor_ratfit import ProjectedH2Reductor, read_model
from pymor_ratfit.analysis.error import H2Error

from ..models.public import load
from ..peers.bands import band_limited_truncation, dense_fit, enns
from ..selection import can_run, read_targets, runnable
from ..tables import header, row

OURS = 'error', 'estimate / error', 'shifts', 'seconds'
# Name, channel, band and orders.
BANDS = (
    ('iss', '0:0', (10, 30), [6, 10]),
    ('iss', 'all', (10, 30), [10, 20]),
    ('iss', '1:1', (0, 5), [4, 8]),
    ('beam', 'all', (10, 50), [8, 16]),
    ('beam', 'all', (1, 10), [6, 10]),
    ('CDplayer', 'all', (1000, 10000), [10, 20]),
    ('CDplayer', '0:0', (100, 1000), [4, 8]),
    ('penzl', 'all', (150, 1000), [4, 6]),
    ('heat-cont', 'all', (10, 100), [2, 4]),
)
# Name, band and orders of models that have no H2 norm.
WITHOUT_NORM = ('mna1', (1e8, 1e11), [20]), ('bips98_606', (0.5, 20), [20, 40])
# Name, channel, orders, and the Butterworth filters on the inputs and outputs: one kind and corner
# for all ports, or one for each.
FILTERED = (
    ('beam', 'all', [6, 14], [('highpass', 5)], None),
    ('beam', 'all', [8], [('bandpass', (1, 10))], [('lowpass', 20)]),
    ('heat-cont', 'all', [2, 4], [('highpass', 10)], None),
    ('penzl', 'all', [4, 8], None, [('bandpass', (150, 1000))]),
    ('CDplayer', '0:0', [4, 10], [('highpass', 300)], None),
    ('CDplayer', 'all', [8, 16], [('highpass', 1000), ('bandpass', (50, 500))], None),
    ('iss', '1:1', [4, 8], [('lowpass', 3)], [('lowpass', 3)]),
    ('iss', 'all', [10], None, [('bandpass', (10, 30))]),
)
STEADY = (
    ('heat-cont', [3, 6]),
    ('beam', [5, 10]),
    ('penzl', [7, 10]),
    ('CDplayer', [6, 12]),
    ('rail_1357', [10, 20]),
)


def reduce(
    fom: Any, order: int, meter: H2Error, norm: dict, **options: Any
) -> tuple[Any, float, list]:
    """Return our model, its error, and the cells of `OURS`."""
    start = time.perf_counter()
    reductor = ProjectedH2Reductor(fom, **norm)
    rom = reductor.reduce(order, **options)
    seconds = time.perf_counter() - start
    error = _stable_error(meter, rom)
    ratio = (reductor.error_estimate or np.nan) / error
    return rom, error, [f'{error:.3e}', f'{ratio:.2f}', len(reductor.samples), f'{seconds:.1f}']


def bands(options: argparse.Namespace) -> None:
    """Compare with band-limited balanced truncation, and with a fit to dense samples."""
    header('case', 'no band', 'band BT', 'dense fit', *OURS, '/ best peer')
    for name, channel, band, order, known in _band_cases(options):
        fom = load(options.models, name, channel)
        meter = H2Error(fom, band=band)
        _, error, cells = reduce(fom, order, meter, {'band': band})
        plain = meter(ProjectedH2Reductor(fom).reduce(order))
        peers = [
            _stable_error(meter, x(fom, order, band)) for x in (band_limited_truncation, dense_fit)
        ]
        case = f'{name} {channel}, {band[0]:g} to {band[1]:g}, {order}'
        row(case, *map(_error, (plain, *peers)), *cells, f'{error / min(*peers, known):.3f}')


def without_norm(options: argparse.Namespace) -> None:
    """Reduce an improper and an unstable model on a band."""
    header('case', *OURS)
    for name, band, orders in WITHOUT_NORM:
        if can_run(options, name):
            fom = read_model(options.models / f'{name}.mat')
            meter = H2Error(fom, band=band)
            for order in orders:
                cells = reduce(fom, order, meter, {'band': band})[2]
                row(f'{name}, {band[0]:g} to {band[1]:g}, {order}', *cells)


def filters(options: argparse.Namespace) -> None:
    """Compare with Enns' frequency-weighted balanced truncation."""
    header('case', 'input filters', 'output filters', 'Enns', *OURS, '/ Enns')
    for name, channel, orders, inputs, outputs in FILTERED:
        if not can_run(options, name):
            continue
        fom = load(options.models, name, channel)
        right, left = butterworth(inputs, fom.dim_input), butterworth(outputs, fom.dim_output)
        norm = {'input_weight': right, 'output_weight': left}
        meter = H2Error(fom, **norm)
        for order in orders:
            peer = meter(enns(fom, order, right, left))
            _, error, cells = reduce(fom, order, meter, norm)
            sides = (', '.join(f'{kind} {w}' for kind, w in x or []) for x in (inputs, outputs))
            row(f'{name} {channel}, {order}', *sides, _error(peer), *cells, f'{error / peer:.2f}')


def steady_state(options: argparse.Namespace) -> None:
    """Compare `match_dc` with the plain result, and with that result's outputs fitted again."""
    header('case', 'plain', 'its gain is off by', 'outputs refitted', *OURS, 'gain is off by')
    for name, orders in STEADY:
        if not can_run(options, name):
            continue
        fom = load(options.models, name)
        meter, gain = H2Error(fom), fom.transfer_function.eval_tf(0.0)
        for order in orders:
            plain, error, _ = reduce(fom, order, meter, {})
            rom, _, cells = reduce(fom, order, meter, {}, match_dc=True)
            misses = (spla.norm(x.transfer_function.eval_tf(0.0) - gain) for x in (plain, rom))
            before, after = (f'{miss / spla.norm(gain):.0e}' for miss in misses)
            refitted = meter(refit_outputs(fom, plain))
            row(f'{name}, {order}', _error(error), before, _error(refitted), *cells, after)


def butterworth(kinds: list | None, ports: int) -> LTIModel | None:
    """Return a diagonal filter, of second order at each corner frequency."""
    if kinds is None:
        return None
    parts = [scipy.signal.butter(2, w, kind, analog=True) for kind, w in kinds]
    parts = [scipy.signal.tf2ss(*part) for part in parts] * (ports // len(kinds))
    return LTIModel.from_matrices(*(spla.block_diag(*x) for x in zip(*parts, strict=True)))


def refit_outputs(fom: LTIModel, rom: LTIModel) -> LTIModel:
    """Return `rom` with the C of the least H2 error among those that match the steady state."""
    a, b, _, _, _ = rom.to_abcde_matrices(format='dense')
    poles, vectors = spla.eig(a)
    values = np.array([fom.transfer_function.eval_tf(-pole) for pole in poles])
    products = (vectors @ np.einsum('kpm,km->kp', values, spla.solve(vectors, b))).real
    gramian, states = spla.solve_continuous_lyapunov(a, -b @ b.T), spla.solve(-a, b)
    system = np.block([[gramian, states], [states.T, np.zeros((b.shape[1],) * 2)]])
    solved = np.linalg.solve(system, np.vstack([products, fom.transfer_function.eval_tf(0.0).T]))
    return LTIModel.from_matrices(a, b, solved[: len(a)].T)


def _band_cases(options: argparse.Namespace) -> Iterator[tuple]:
    """Yield name, channel, band, order, and the least error of a peer in other runs."""
    if options.band_targets is None:
        for name, channel, band, orders in BANDS:
            if can_run(options, name):
                yield from ((name, channel, band, order, np.inf) for order in orders)
        return
    for x in runnable(options, read_targets(options.band_targets)):
        peers = ['dense_fit'] + ['band_bt'] * (x.get('band_bt_stable') == 'True')
        known = min(float(x.get(peer) or np.inf) for peer in peers)
        band = float(x['low']), float(x['high'])
        yield x['model'], x['channel'], band, int(x['order']), known


def _stable_error(meter: H2Error, rom: LTIModel) -> float:
    return meter(rom) if rom.poles().real.max() < 0 else np.inf


def _error(error: float) -> str:
    return f'{error:.3e}' if np.isfinite(error) else 'unstable'
