"""Passive models: measured networks beside scikit-rf, and port-Hamiltonian ones beside pH-IRKA.

Files whose data are not passive are left out. The target is missed if a model is not passive, a
residual is above 1.15 of scikit-rf's free fit, or pH-IRKA wins a case.
"""

import argparse
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from pymor.models.examples import msd_example
from pymor.models.iosys import LTIModel, PHLTIModel
from pymor.reductors.ph.ph_irka import PHIRKAReductor

from pymor_ratfit import (
    ProjectedH2Reductor,
    h2_error,
    is_passive,
)

from ..peers.scikit_rf import vector_fit
from ..selection import scaled
from ..tables import header, row
from .networks import REDUCTORS, gain, load_cases

STATES = 100  # of the port-Hamiltonian models


def ladder(order: int, ports: int, resistance: float, seed: int) -> PHLTIModel:
    """A lossy LC ladder with random elements, fed by currents at its ends."""
    rng = np.random.default_rng(seed)
    order -= 1 - order % 2  # capacitors at both ends
    j = np.eye(order, k=-1) - np.eye(order, k=1)
    losses = resistance * rng.uniform(0.2, 1, order) * np.where(np.arange(order) % 2, 1, 0.1)
    losses[-1] += 1
    inputs, elements = np.eye(order)[:, [0, -1][:ports]], rng.uniform(0.5, 2, order)
    return PHLTIModel.from_matrices(j, np.diag(losses), inputs, Q=np.diag(1 / elements))


def gyroscopic_chain(order: int, ports: int, seed: int) -> PHLTIModel:
    """A chain whose states also couple to their second neighbours, so that it is not reciprocal."""
    rng = np.random.default_rng(seed)
    j = sum(np.diag(rng.uniform(0.2, 2, order - k), k) for k in (1, 2))
    losses = np.diag(rng.uniform(0.05, 1, order))
    return PHLTIModel.from_matrices(j - j.T, losses, np.eye(order)[:, : 2 * ports : 2])


def ph_irka(fom: PHLTIModel, order: int, start: object) -> float:
    """Return the better error of pH-IRKA from its own start, and from the H2-optimal model."""
    errors = [np.inf]
    for initial in order, start:
        with suppress(np.linalg.LinAlgError, AssertionError, ValueError):
            errors.append(h2_error(fom, PHIRKAReductor(fom).reduce(initial)))
    return min(errors)


def port_hamiltonian(options: argparse.Namespace) -> bool:
    """Compare relative H2 errors at equal order, and return whether no case is lost."""
    size = scaled(STATES, options)
    models = {
        'masses and springs, 1 port': msd_example(size, 1),
        'masses and springs, 2 ports': msd_example(size, 2),
        'RLC ladder, 1 port': ladder(size, 1, 0.2, 0),
        'RLC ladder, 2 ports': ladder(size, 2, 0.05, 1),
        'gyroscopic chain, 3 ports': gyroscopic_chain(size, 3, 2),
    }
    header(
        'model', 'order', 'free', 'passive', 'estimate ÷ error', 'pH-IRKA', '÷ pH-IRKA', 'seconds'
    )
    met = True
    for name, fom in models.items():
        for order in options.orders:
            start = time.process_time()
            reductor = ProjectedH2Reductor(fom)
            rom = reductor.reduce(order, passive='immittance')
            seconds, error = time.process_time() - start, h2_error(fom, rom)
            estimate = (reductor.error_estimate or np.nan) / error
            free = reductor.reduce(order)
            peer = ph_irka(fom, order, free)
            met &= error <= peer and bool(is_passive(rom, 'immittance'))
            errors = f'{h2_error(fom, free):.2e}', f'{error:.2e}', f'{estimate:.2f}', f'{peer:.2e}'
            row(name, order, *errors, f'{error / peer:.3f}', f'{seconds:.1f}')
    return met


def our_fit(reductor: Any, network: Any, order: int, passive: bool) -> tuple:
    """Return the matrices of a fit with a constant term."""
    constraint = {'passive': 'scattering'} if passive else {}
    return reductor(network).reduce(order, feedthrough=True, **constraint).to_matrices()


def timed(fit: Callable[[], tuple]) -> tuple[tuple, float]:
    """Return the A, B, C and D of a `fit`, and its seconds of CPU."""
    start = time.process_time()
    return fit()[:4], time.process_time() - start


def assess(network: Any, fit: Callable[[], tuple]) -> tuple[float, float, float]:
    """Return the relative residual of a `fit`, its peak gain by SLICOT, and its time."""
    (a, b, c, d), seconds = timed(fit)
    unit = 2 * np.pi * network.f.max()
    rom = LTIModel.from_matrices(a / unit, b / unit**0.5, c / unit**0.5, d)
    errors = rom.transfer_function.freq_resp(network.f / network.f.max()) - network.s
    # SLICOT can miss a peak that is little above the gain at infinity.
    gains = np.linalg.norm(rom.transfer_function.freq_resp(np.geomspace(0.01, 100, 300)), 2, (1, 2))
    peak = max(rom.hinf_norm(), gains.max())
    return np.linalg.norm(errors) / np.linalg.norm(network.s), peak, seconds


def networks(options: argparse.Namespace) -> bool:
    """Compare residuals and peak gains at equal order, and return whether all meet the goal."""
    if not (cases := load_cases(options)):
        return True
    names = 'scikit-rf', 'scikit-rf, enforced', *REDUCTORS
    header(
        *('file', 'states', *(f'{name}: residual, peak, seconds' for name in names)),
        *(f'{name}: seconds of the plain fit, passive ÷ plain' for name in REDUCTORS),
    )
    met = True
    for network, poles in cases:
        order = poles * network.nports
        if gain(network) > 1:
            continue
        fits = [partial(vector_fit, network, poles, passive) for passive in (False, True)]
        ours = [partial(our_fit, x, network, order) for x in REDUCTORS.values()]
        results = [assess(network, fit) for fit in fits + [partial(x, passive=True) for x in ours]]
        plain = [timed(partial(x, passive=False))[1] for x in ours]
        met &= all(peak <= 1 and error <= 1.15 * results[0][0] for error, peak, _ in results[2:])
        costs = (
            f'{x:.1f}, {result[2] / x:.2f}' for x, result in zip(plain, results[2:], strict=True)
        )
        row(network.name, order, *('{:.2e}, {:.6f}, {:.1f}'.format(*x) for x in results), *costs)
    return met
