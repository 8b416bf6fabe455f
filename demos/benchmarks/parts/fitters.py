"""The fitters on the CD player: residuals on the paper's problems, speed, and growth with size."""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import numpy as np
from pymor.reductors.h2 import VectorFittingReductor
from scipy.interpolate import AAA

from pymor_ratfit import (
    CauchyWeight,
    fit_aaa,
    fit_partial_fraction,
    fit_polynomial_ratio,
    fit_sk,
    fit_vf,
)
from pymor_ratfit.rational import limits

from ..models.paper import Player, Problem, tangent
from ..selection import has_models, scaled
from ..tables import header, row

# What the authors' own partial-fraction code reaches from AAA's poles, by the degree n.
UNIFORM = {6: 4.017e-5, 10: 1.370e-5, 14: 3.690e-6, 20: 2.759e-8, 26: 1.114e-9, 30: 5.3e-11}
CAUCHY = {6: 1.921e-4, 10: 3.702e-5, 14: 1.086e-5, 20: 3.086e-8, 26: 1.094e-12, 30: 4.442e-13}
TANGENT = {10: 2.349e-2, 20: 3.385e-4, 30: 2.839e-6, 40: 1.555e-8, 50: 1.177e-10}
SLACK = 1.05
ROUND_OFF = 1e-10
OPTIMIZERS = {'partial fractions': fit_partial_fraction, 'polynomial ratio': fit_polynomial_ratio}
FIXED_POINTS = {'Vector Fitting': fit_vf, 'SK': fit_sk}
REPEATS = 3


def on_player(part: Callable[[Player, argparse.Namespace], Any]) -> Callable:
    """Hand a part the CD player, or leave the part out if the file is missing."""

    @wraps(part)
    def run(options: argparse.Namespace) -> Any:
        if not has_models(options, 'CDplayer'):
            return None
        return part(Player(options.models / 'CDplayer.mat'), options)

    return run


@on_player
def residuals(player: Player, options: argparse.Namespace) -> bool:
    """Print each method's residual beside the authors'; return whether the optimizers match it."""
    header('problem', 'n', 'authors', *OPTIMIZERS, *FIXED_POINTS, "SciPy's AAA", 'target')
    met = True
    for name, problem, drop, kinds, targets in (
        ('CD, uniform', player.uniform(), 0, (False, True), UNIFORM),
        ('CD, Cauchy, real', player.projected(), 1, (True,), CAUCHY),
        ('tan(256 z)', tangent(), 0, (False,), TANGENT),
    ):
        for n, target in list(targets.items())[: scaled(len(targets), options)]:
            found = [
                min(_residual(fitter, problem, n - drop, n, real) for real in kinds)
                for fitter in (OPTIMIZERS | FIXED_POINTS).values()
            ]
            good = max(found[: len(OPTIMIZERS)]) <= max(SLACK * target, ROUND_OFF)
            met &= good
            numbers = (target, *found, _scipy_residual(problem, n))
            row(name, n, *(f'{x:.3e}' for x in numbers), 'met' if good else 'MISSED')
    return met


@on_player
def speed(player: Player, options: argparse.Namespace) -> None:
    """Time real fits on the uniform grid against pyMOR's VectorFittingReductor."""
    problem, degrees = player.uniform(), [scaled(n, options) for n in (10, 20, 30)]
    z, f = problem.z, problem.f
    runs: dict[str, Callable[[int], Any]] = {
        "pyMOR's VectorFittingReductor": lambda n: VectorFittingReductor(z, f).reduce(n),
        'fit_partial_fraction': lambda n: fit_partial_fraction(z, f, n - 1, n, real=True),
        'fit_partial_fraction, degree (n, n)': lambda n: fit_partial_fraction(
            z, f, n, n, real=True
        ),
        'fit_vf': lambda n: fit_vf(z, f, n - 1, n, real=True),
    }
    header(f'n = {degrees}', 'seconds', "of pyMOR's")
    times = {
        name: sum(min(_seconds(partial(run, n)) for _ in range(REPEATS)) for n in degrees)
        for name, run in runs.items()
    }
    for name, seconds in times.items():
        row(name, f'{seconds:.2f}', f'{seconds / next(iter(times.values())):.2f}')


@on_player
def scaling(player: Player, options: argparse.Namespace) -> None:
    """Measure time and peak memory of fits of degree 20 over the number of points."""
    counts = [scaled(count, options, least=100) for count in (1_000, 10_000, 100_000)]
    problems = [player.uniform(count) for count in counts]
    runs = {
        name: partial(fitter, m=19, n=20, real=True)
        for name, fitter in (OPTIMIZERS | FIXED_POINTS).items()
    }
    header('points', *(f'{count:,}' for count in counts))
    for name, run in (runs | {'AAA': partial(fit_aaa, n=20)}).items():
        row(name, *(_cost(partial(run, problem.z, problem.f)) for problem in problems))


@on_player
def at_limits(player: Player, options: argparse.Namespace) -> None:
    """Measure time and peak memory of the largest work that is accepted."""

    def fit(count: int, n: int, weight: Any = None, right: float = 0.0) -> Any:
        z = right + 1j * np.linspace(-1000, 1000, count)
        return fit_partial_fraction(z, player(z), n - 1, n, weight=weight and weight(z), real=True)

    def dense(z: np.ndarray) -> np.ndarray:
        return np.tri(len(z))

    def svd(count: int) -> Any:
        return CauchyWeight(1 + 1j * np.linspace(-1000, 1000, count)).svd()

    most = limits.MAX_ENTRIES // (limits.MAX_POINTS // 2)  # a real fit keeps half of these points
    cases: dict[str, tuple[int, Callable[[int], Any]]] = {
        'degree, on 4,000 points': (limits.MAX_ORDER, lambda n: fit(4000, n)),
        f'points, at degree {most}': (limits.MAX_POINTS, lambda count: fit(count, most - 1)),
        'dense weight, at degree 20': (limits.MAX_DENSE_POINTS, lambda k: fit(k, 20, dense)),
        'Cauchy weight, at degree 20': (
            limits.MAX_CAUCHY_POINTS,
            lambda count: fit(count, 20, CauchyWeight, right=0.01),
        ),
        'svd()': (limits.MAX_SVD_POINTS, svd),
    }
    header('limit on', 'size', 'cost')
    for name, (limit, run) in cases.items():
        count = scaled(limit, options)
        row(name, f'{count:,}', _cost(partial(run, count), separately=False))


def _residual(fitter: Any, problem: Problem, m: int, n: int, real: bool) -> float:
    """Fit under the problem's weight if the method takes it; measure under it in any case."""
    weight = problem.weight if fitter in OPTIMIZERS.values() else None
    return problem.residual(fitter(problem.z, problem.f, m, n, weight=weight, real=real)(problem.z))


def _scipy_residual(problem: Problem, n: int) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter('ignore', RuntimeWarning)  # it has stopped at the degree, as asked
        fit = AAA(problem.z, problem.f, rtol=0, max_terms=n + 1, clean_up=False)
    return problem.residual(fit(problem.z))


def _seconds(run: Callable[[], Any]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def _cost(run: Callable[[], Any], separately: bool = True) -> str:
    """Return time and peak memory; from two runs if the tracing of memory would distort time."""
    tracemalloc.start()
    seconds = _seconds(run)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f'{_seconds(run) if separately else seconds:.2f} s, {peak / 1e6:,.0f} MB'
