"""Measured networks beside scikit-rf's Vector Fitting. Times are seconds of CPU, on one thread."""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as spla
from scipy.stats import gmean

from pymor_ratfit import PartialFractionReductor, VFReductor

from ..models.networks import CASES
from ..peers.scikit_rf import vector_fit
from ..selection import has_files, is_wanted, read_targets
from ..tables import header, row

REDUCTORS = {'partial fractions': PartialFractionReductor, 'VF': VFReductor}


@dataclass(frozen=True)
class Result:
    """A model's states, relative residual, largest gain outside the band, and cost."""

    states: int
    residual: float
    outside: float
    seconds: float


def measure(network: Any, fit: Callable[[], tuple[Any, ...]]) -> Result:
    """Time a `fit` that returns A, B, C and D, and evaluate those in the same way for all."""
    start = time.process_time()
    a, b, c, d = fit()[:4]
    seconds = time.process_time() - start
    triangle, vectors = spla.schur(a, output='complex')
    b, c, poles = vectors.conj().T @ b, c @ vectors, triangle.diagonal()

    def response(w: np.ndarray) -> np.ndarray:
        states = np.zeros((len(a), len(w), b.shape[1]), dtype=complex)
        for k in reversed(range(len(a))):
            known = b[k] + np.tensordot(triangle[k, k + 1 :], states[k + 1 :], 1)
            states[k] = known / (1j * w - poles[k])[:, None]
        return np.tensordot(c, states, 1).swapaxes(0, 1) + (0 if d is None else d)

    band = 2 * np.pi * network.f
    residual = np.linalg.norm(response(band) - network.s) / np.linalg.norm(network.s)
    peaks = np.abs(poles.imag + np.outer(np.linspace(0, 1, 5), poles.real)).ravel()
    edges = np.linspace(0, band.min(), 100), np.geomspace(1e-3, 1e6, 500) * band.max() + band.max()
    w = np.concatenate([*edges, peaks])
    outside = np.linalg.norm(response(w[(w < band.min()) | (w > band.max())]), 2, axis=(1, 2))
    return Result(len(a), residual, outside.max(initial=0), seconds)


def theirs(network: Any, poles: int | None) -> Result:
    """Fit so many common poles, from complex pairs; or let `auto_fit` choose."""
    return measure(network, lambda: vector_fit(network, poles))


def ours(network: Any, reductor: Any, **goal: Any) -> Result:
    """Fit with a constant term, as scikit-rf does."""
    return measure(
        network, lambda: reductor(network).reduce(feedthrough=True, **goal).to_matrices()
    )


def orders(options: argparse.Namespace) -> None:
    """Compare residual, gain outside the band and time at equal order."""
    if not (cases := load_cases(options)):
        return
    titles = [f'{name}: residual, gain outside' for name in ('scikit-rf', *REDUCTORS)]
    header('file', 'states', "data's gain", *titles)
    table = []
    for network, poles in cases:
        peer = theirs(network, poles)
        table.append([peer, *(ours(network, x, r=peer.states) for x in REDUCTORS.values())])
        cells = (f'{x.residual:.2e}, {x.outside:.3g}' for x in table[-1])
        row(network.name, peer.states, f'{gain(network):.2f}', *cells)
    header('method', "residual ÷ scikit-rf's: geometric mean", 'worst', 'seconds', "÷ scikit-rf's")
    peers, *columns = zip(*table, strict=True)
    for name, column in zip(('scikit-rf', *REDUCTORS), (peers, *columns), strict=True):
        ratios = [x.residual / peer.residual for x, peer in zip(column, peers, strict=True)]
        seconds, total = (sum(x.seconds for x in results) for results in (column, peers))
        row(name, *(f'{x:.2f}' for x in (gmean(ratios), max(ratios), seconds, seconds / total)))


def tolerance(options: argparse.Namespace) -> None:
    """Count the states that reach the residual of `auto_fit`."""
    if not (cases := load_cases(options)):
        return
    header('file', 'tol', *(f'{name}: states, seconds' for name in ('auto_fit', *REDUCTORS)))
    ratios, seconds = [], []
    for network in {network.name: network for network, _ in cases}.values():
        peer = theirs(network, None)
        found = [ours(network, x, tol=peer.residual) for x in REDUCTORS.values()]
        ratios.append([x.states / peer.states for x in found])
        seconds.append([x.seconds for x in (peer, *found)])
        cells = (
            f'{x.states}{" (missed)" * int(x.residual > peer.residual)}, {x.seconds:.1f}'
            for x in (peer, *found)
        )
        row(network.name, f'{peer.residual:.2e}', *cells)
    row("geometric mean ÷ auto_fit's", '', '', *(f'{x:.2f}' for x in gmean(ratios)))
    totals = np.sum(seconds, axis=0)
    row("total seconds, ÷ auto_fit's", '', *(f'{x:.2f}, {x / totals[0]:.2f}' for x in totals))


def gain(network: Any) -> float:
    """Return the largest singular value in the data."""
    return np.linalg.norm(network.s, 2, axis=(1, 2)).max()


def load_cases(options: argparse.Namespace) -> list[tuple[Any, int]]:
    """Return each network that is wanted and there, with the poles that scikit-rf fits to it."""
    if options.network_targets is None:
        cases = [(name, poles) for name, counts in CASES.items() for poles in counts]
    else:
        cases = [(x['file'], int(x['poles'])) for x in read_targets(options.network_targets)]
    found = [x for x in dict(cases) if is_wanted(options, x) and has_files(options.data, x)]
    if not found:
        return []
    import skrf  # needs the rf extra

    return [(skrf.Network(str(options.data / x)), poles) for x, poles in cases if x in found]
