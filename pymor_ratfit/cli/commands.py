"""The subcommands and their arguments."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import numpy as np
from cyclopts import App
from pymor.models.iosys import LTIModel

from pymor_ratfit.analysis.frequency import FrequencyResponse
from pymor_ratfit.analysis.passivity import is_passive
from pymor_ratfit.cli.arguments import Band, Flag, Names, Order, Orders, check_goal, parse_band
from pymor_ratfit.cli.figures import draw_fit, draw_run, draw_study
from pymor_ratfit.cli.messages import PROGRAM
from pymor_ratfit.cli.outputs import check_outputs, write_results
from pymor_ratfit.cli.progress import show_progress
from pymor_ratfit.io.data import is_touchstone, read_data
from pymor_ratfit.io.reader import find_model_files, read_model
from pymor_ratfit.rational.arrays import Array, norm
from pymor_ratfit.reductors.adaptive.reductor import ProjectedH2Reductor
from pymor_ratfit.reductors.fixed.methods import PartialFractionReductor
from pymor_ratfit.study import comparison
from pymor_ratfit.study.methods import DEFAULT_METHODS

_OPTIONS = {'split=True': '--split', 'match_dc=True': '--match-dc', 'or a band': 'or --band'}

app = App(
    name=PROGRAM,
    help='Reduce a linear model in the H2 norm, or fit one to a frequency response.',
    version=lambda: version('pymor_ratfit'),
)


@app.command
def reduce(
    model: Path,
    /,
    *,
    output: Path,
    order: Order = None,
    tol: float | None = None,
    samples: Path | None = None,
    plot: Path | None = None,
    shift: float = 0.0,
    band: Band = None,
    match_dc: Flag = False,
    split: Flag = False,
) -> None:
    """Reduce a model to an order or to a tolerance.

    Parameters
    ----------
    model
        A .mat file, or the stem or folder of Matrix Market files.
    output
        The .mat file for the reduced model.
    order
        The reduced order; with --tol, the largest one allowed.
    tol
        The relative H2 error to reach.
    samples
        A file of samples to resume from, if it exists, and to keep current.
    plot
        An image file for the magnitudes, a step response, the convergence and the sample points.
    shift
        Reduce the model with A - SHIFT E in place of A.
    band
        LOW HIGH: the error counts only there. In rad/s, or with a unit, as in 10Hz 2kHz.
    match_dc
        Make the steady-state gain exact.
    split
        Keep unstable, marginal and polynomial parts as they are, and reduce the rest.
    """
    check_goal('reduce', order, tol)
    fom = _load(model, shift, {'--output': output, '--samples': samples, '--plot': plot})
    limits = parse_band(band, fom.sampling_time)
    with _blaming(model), show_progress(f'Reducing a model of order {fom.order}'):
        reductor = ProjectedH2Reductor(fom, checkpoint=samples, band=limits, split=split)
        known = len(reductor.samples)
        rom = reductor.reduce(order, tol, match_dc=match_dc)
        figure = None if plot is None else draw_run(fom, rom, reductor)
    write_results([(output, rom), (plot, figure)])
    estimate = 'unknown' if reductor.error_estimate is None else f'{reductor.error_estimate:.3e}'
    source = 'verified' if reductor.verified else 'estimated'
    scope = ' of the stable part' * split + ' in the band' * (band is not None)
    print(
        f'{output}: order {rom.order}, {source} relative H2 error {estimate}{scope}, '
        f'{len(reductor.samples)} shifts ({len(reductor.samples) - known} new)'
        + ('' if reductor.converged else ', not converged')
    )


@app.command
def compare(
    model: Path,
    /,
    *,
    orders: Orders,
    methods: Names = DEFAULT_METHODS,
    csv: Path | None = None,
    plot: Path | None = None,
    shift: float = 0.0,
    band: Band = None,
    split: Flag = False,
) -> None:
    """Print the errors, solves and time of several methods at several orders.

    Parameters
    ----------
    model
        A .mat file, or the stem or folder of Matrix Market files.
    orders
        The reduced orders.
    methods
        Any of ph2, irka, tfirka and bt.
    csv
        A file for the table.
    plot
        An image file for the three errors against order, and the H2 error against shifts.
    shift
        Reduce the model with A - SHIFT E in place of A.
    band
        LOW HIGH: the errors count only there. In rad/s, or with a unit, as in 10Hz 2kHz.
    split
        Let ph2 keep unstable, marginal and polynomial parts, and measure the errors of the rest.
    """
    fom = _load(model, shift, {'--csv': csv, '--plot': plot})
    limits = parse_band(band, fom.sampling_time)
    with _blaming(model):
        study = comparison.compare(fom, orders, methods, band=limits, split=split)
        if all(row.failure for row in study.rows):
            raise ValueError(f'every run failed. {study.rows[0].method}: {study.rows[0].failure}')
    print(study)
    write_results([(csv, study), (plot, None if plot is None else draw_study(study))])


@app.command
def fit(
    data: Path,
    /,
    *,
    output: Path,
    order: Order = None,
    tol: float | None = None,
    passive: Flag = False,
    kind: Literal['scattering', 'immittance'] | None = None,
    constant: bool = True,
    plot: Path | None = None,
    columns: str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
) -> None:
    """Fit a stable model to a measured frequency response.

    Parameters
    ----------
    data
        A Touchstone file, or a CSV file.
    output
        The .mat file for the model.
    order
        The number of states; with --tol, the largest one allowed.
    tol
        The relative residual to reach.
    passive
        Make the model passive at all frequencies.
    kind
        What passive means: a gain of at most 1 (the default for Touchstone), or positive real, as
        an impedance or admittance is (the default for CSV).
    constant
        Fit a constant term D.
    plot
        An image file for the magnitudes of the data, the model and the error.
    columns
        What the columns of a CSV file hold, as in f,db,deg.
    unit
        The unit of its frequencies, such as Hz, GHz or rad/s.
    decimal
        Its decimal mark.
    """
    check_goal('fit', order, tol)
    with _blaming(data, reading=True):
        s, values = read_data(data, columns=columns, unit=unit, decimal=decimal)
    check_outputs({'--output': output, '--plot': plot}, [data], 'the file of the data')
    is_square = values.shape[1] == values.shape[2]
    if passive and kind is None and not is_touchstone(data) and is_square:
        warnings.warn('The data are taken as an impedance or admittance. See --kind.', stacklevel=1)
    kind = kind or ('scattering' if is_touchstone(data) or not is_square else 'immittance')
    with _blaming(data), show_progress(f'Fitting {len(s)} frequencies'):
        reductor = PartialFractionReductor(s, values)
        rom = reductor.reduce(
            order, tol=tol, feedthrough=constant, passive=kind if passive else None
        )
        residual, passivity = _measure_residual(s, values, rom), is_passive(rom, kind)
        figure = None if plot is None else draw_fit(s, values, rom)
    write_results([(output, rom), (plot, figure)])
    print(
        f'{output}: order {rom.order}, relative residual {residual:.3e}'
        + (' (above --tol)' if tol is not None and residual > tol else '')
        + f', {passivity} ({kind})'
    )


def _measure_residual(s: Array, values: Array, rom: LTIModel) -> float:
    """Return the residual of the very model that is written."""
    model = FrequencyResponse(rom, None, 'rom', at_infinity=False)
    return norm(np.moveaxis(model(s), -1, 0) + model.constant - values) / (norm(values) or 1)


def _load(model: Path, shift: float, outputs: dict[str, Path | None]) -> Any:
    with _blaming(model, reading=True):
        fom, files = read_model(model), find_model_files(model)
    check_outputs(
        outputs, [files] if isinstance(files, Path) else files.values(), 'a file of the model'
    )
    if not shift:
        return fom
    if not math.isfinite(shift) or not isinstance(fom, LTIModel):
        raise ValueError(f'{model}: --shift needs a finite number and a first-order model.')
    return fom.with_(A=(fom.A - shift * fom.E).assemble())


@contextmanager
def _blaming(path: Path, reading: bool = False) -> Iterator[None]:
    """Put the file before whatever goes wrong in the block, unless its reader has done so."""
    try:
        yield
    except MemoryError as error:
        cause = str(error) if 'memory' in str(error).lower() else 'out of memory. ' + str(error)
        raise ValueError(f'{path}: {cause}') from None
    except (OSError, TypeError, ValueError) as error:
        raise ValueError(error if reading else f'{path}: {_name_options(str(error))}') from error
    except Exception as error:  # a solver's own failure
        raise ValueError(f'{path}: {type(error).__name__}: {error}') from error


def _name_options(message: str) -> str:
    """Spell the library's advice as the command takes it."""
    for argument, option in _OPTIONS.items():
        message = message.replace(argument, option)
    return message
