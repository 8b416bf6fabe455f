"""Time and peak memory of a task, in a process of its own. Linux only."""

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from pymor.core.logger import set_log_levels
from threadpoolctl import threadpool_limits

import pymor_ratfit.exports  # noqa: F401  (an import is no part of a reduction)


class Run(NamedTuple):
    result: Any
    seconds: float
    megabytes: int


def isolated(
    task: Callable, build: Callable, argument: Any, threads: int | None = 1, pardiso: bool = False
) -> Run:
    """Measure `task(build(), argument)`; the memory is that of the whole process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context('spawn')) as executor:
        return executor.submit(_measure, task, build, argument, threads, pardiso).result()


def _measure(
    task: Callable, build: Callable, argument: Any, threads: int | None, pardiso: bool
) -> Run:
    set_log_levels({'pymor': 'ERROR'})
    if not pardiso:
        sys.modules['pypardiso'] = None
    fom = build()
    Path('/proc/self/clear_refs').write_text('5')  # forget the peak of the assembly
    with threadpool_limits(threads):
        start = time.perf_counter()
        result = task(fom, argument)
        seconds = time.perf_counter() - start
    peak = Path('/proc/self/status').read_text().split('VmHWM:')[1].split()[0]
    return Run(result, seconds, round(int(peak) / 1024))
