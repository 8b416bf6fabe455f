"""Time and memory on large 2D models and at high orders, each run in a process of its own."""

import argparse
import statistics
import time
from functools import partial
from typing import Any

from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor

from pymor_ratfit import ProjectedH2Reductor
from pymor_ratfit.analysis.error import H2Error
from pymor_ratfit.study.peers import with_fast_solver

from ..isolation import isolated
from ..models.generated import modal_box
from ..selection import has_models, scaled
from ..tables import header, row

MODELS, ORDER = ['rail_20209', 'rail_79841'], 20
# Each is an order, and the numbers of outputs and inputs.
PORT_CASES = (100, 1, 1), (200, 1, 1), (20, 200, 2), (40, 10, 10), (20, 30, 30)
# An engine's first import is no part of a reduction, and each has one core.
WARM_UP = 'import pymor_ratfit, threadpoolctl; threadpoolctl.threadpool_limits(1)'
# Our run is short, so it is repeated this often before and after the peer's, to span the same load.
REPEATS = 3
# Each has the threads, and whether the peer gets our sparse solver in place of pyMOR's.
SETTINGS = {
    'one thread': (1, False),
    'one thread, BT with our solver': (1, True),
    'default threads': (None, False),
}


def versus_balanced_truncation(options: argparse.Namespace) -> None:
    """Compare time, peak memory and error with pyMOR's low-rank balanced truncation."""
    if not has_models(options, *options.large):
        return
    header(
        'model',
        'setting',
        'shifts',
        'seconds',
        'their range',
        'BT seconds',
        'speed-up',
        'MB',
        'BT MB',
        'error',
        'BT error',
    )
    for name in options.large:
        build = partial(LTIModel.from_mat_file, options.models / f'{name}.mat')
        error = H2Error(build())
        for setting, (threads, fast) in SETTINGS.items():
            repeats = range(scaled(REPEATS, options))
            runs = [isolated(_ph2, build, ORDER, threads) for _ in repeats]
            theirs, bt_seconds, bt_memory = isolated(partial(_bt, fast), build, ORDER, threads)
            runs += [isolated(_ph2, build, ORDER, threads) for _ in repeats]
            ((ours, shifts), *_), durations, peaks = zip(*runs, strict=True)
            seconds, memory = statistics.median(durations), max(peaks)
            spread = f'{min(durations):.1f} to {max(durations):.1f}'
            times = f'{seconds:.1f}', spread, f'{bt_seconds:.1f}', f'{bt_seconds / seconds:.1f}'
            errors = (f'{error(LTIModel.from_matrices(*x)):.3e}' for x in (ours, theirs))
            row(name, setting, shifts, *times, memory, bt_memory, *errors)


def ports(options: argparse.Namespace) -> None:
    """Measure the dense work at high orders and with many ports."""
    header('order', 'outputs x inputs', 'shifts', 'seconds', 'MB')
    for case in PORT_CASES:
        order, outputs, inputs = (scaled(x, options) for x in case)
        build = partial(modal_box, max(100, 2 * order), outputs, inputs)
        (_, shifts), seconds, memory = isolated(_ph2, build, order, 1)
        row(order, f'{outputs} x {inputs}', shifts, f'{seconds:.1f}', memory)


def parallel(options: argparse.Namespace) -> None:
    """Compare one core with a pool of two ipyparallel engines."""
    if not has_models(options, options.large[-1]):
        return
    from pymor.parallel.ipython import new_ipcluster_pool  # needs the ipyparallel extra

    fom = LTIModel.from_mat_file(options.models / f'{options.large[-1]}.mat')
    header('workers', 'shifts', 'rounds', 'seconds')
    with new_ipcluster_pool(num_engines=2) as engines:
        engines.apply(exec, WARM_UP)
        for label, pool in ('none', None), ('two engines', engines):
            start = time.perf_counter()
            reductor = ProjectedH2Reductor(fom, pool=pool)
            reductor.reduce(ORDER)
            seconds = time.perf_counter() - start
            row(label, len(reductor.samples), len(reductor.history), f'{seconds:.1f}')


def _ph2(fom: LTIModel, order: int) -> tuple[Any, int]:
    reductor = ProjectedH2Reductor(fom)
    return reductor.reduce(order).to_matrices(), len(reductor.samples)


def _bt(fast: bool, fom: LTIModel, order: int) -> Any:
    return BTReductor(with_fast_solver(fom) if fast else fom).reduce(order).to_matrices()
