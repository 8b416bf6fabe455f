"""Plots of a model, or of data, beside a reduced model and their difference."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from pymor.models.transfer_function import TransferFunction

from pymor_ratfit.analysis.error import LARGE_ORDER
from pymor_ratfit.analysis.frequency import FrequencyResponse
from pymor_ratfit.analysis.stand_in import StandIn
from pymor_ratfit.analysis.step import compute_step_response
from pymor_ratfit.rational.arrays import Array, finite_array
from pymor_ratfit.sampling.adapters import as_model
from pymor_ratfit.sampling.response import Response
from pymor_ratfit.study.plots import BAND_STYLE, get_axes
from pymor_ratfit.transforms.dense_model import KnownValues
from pymor_ratfit.transforms.norms import Norm

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Each value of a model may cost a factorization, so a large one gets few.
_FREQUENCIES, _LARGE_FREQUENCIES = 300, 40
# A model with known poles is small, and is evaluated without solves.
_STEP_TERMS, _SOLVED_STEP_TERMS = 1000, 200
# The default frequencies reach this factor past the reduced model's poles.
_MARGIN = 10.0
# By default a step response lasts this many time constants, in this many points.
_SETTLING, _TIMES = 5.0, 500
# Poles this far below the largest are taken to be at 0.
_AT_ZERO = 1e-12
_STYLES: list[dict[str, Any]] = [
    {'label': 'model'},
    {'label': 'reduced model', 'linestyle': '--'},
    {'label': 'error', 'linewidth': 1},
]


def plot_magnitude(
    fom: Any,
    rom: Any,
    w: ArrayLike | None = None,
    ax: 'Axes | None' = None,
    *,
    mu: Any = None,
    band: tuple[float, float] | None = None,
) -> list['Line2D']:
    """Draw the Frobenius norms of a model, a reduced model and their difference by frequency.

    Parameters
    ----------
    fom, rom
        Linear models with the same inputs, outputs and sampling time.
    w
        As for pyMOR's `mag_plot`: angular frequencies (per sample, in discrete time), or the two
        ends of a range to sample adaptively. By default, a grid around the poles of `rom`.
    ax
        The Axes to draw on; by default pyplot's current one.
    mu
        The parameter values of a parametric model.
    band
        Frequencies (low, high) to shade, in the unit of `w`.

    Returns
    -------
    list of matplotlib.lines.Line2D
        The lines of the model, the reduced model and the error.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from scipy.signal import lti
    >>> from pymor_ratfit import plot_magnitude
    >>> fom, rom = lti([2, 11], [1, 11, 10]), lti([1], [1, 1])
    >>> lines = plot_magnitude(fom, rom, [0.01, 1, 100], Figure().subplots())
    >>> lines[2].get_ydata().round(3)
    array([0.1 , 0.1 , 0.01])
    """
    full, reduced = _prepare(fom, rom, mu, at_infinity=False)
    step = full.response.sampling_time
    band = Norm(full.response.shape, step, band).band
    w = _choose_frequencies(full, reduced, band) if w is None else finite_array('w', w).real
    if w.ndim != 1 or len(w) < 2:
        raise ValueError(f'w must be a list of at least two frequencies, not of shape {w.shape}.')
    first, second = (_as_function(x, np.exp(1j * w) if step else 1j * w) for x in (full, reduced))
    ax, lines = get_axes(ax), []
    for function, style in zip(
        (first, second, lambda s: first(s) - second(s)), _STYLES, strict=True
    ):
        model = TransferFunction(*full.response.shape[::-1], function, sampling_time=step)
        lines += model.mag_plot(w, ax=ax, **style)
    if band is not None:
        limits = ax.get_xlim()
        ax.axvspan(*np.clip(np.divide(band, step or 1), *limits), **BAND_STYLE)
        ax.set_xlim(limits)
    ax.set_title('')
    ax.legend()
    return lines


def plot_step(
    fom: Any,
    rom: Any,
    t: ArrayLike | None = None,
    ax: 'Axes | None' = None,
    *,
    mu: Any = None,
    channel: tuple[int, int] | None = None,
) -> list['Line2D']:
    """Draw the step responses of a model and a reduced model, and their difference.

    They come from the transfer functions, by a numerical inverse Laplace transform. That smooths
    what happens within about 0.3% of the last time (1.5% where each value of `fom` takes a
    solve, as for a black box).

    Parameters
    ----------
    fom, rom
        Proper linear models with the same inputs, outputs and sampling time.
    t
        The times, or just the last one. By default, until `rom` has settled or rung 16 times.
    ax
        The Axes to draw on; by default pyplot's current one.
    mu
        The parameter values of a parametric model.
    channel
        The (output, input) to draw, counted from 0; by default that with the largest error.

    Returns
    -------
    list of matplotlib.lines.Line2D
        The lines of the model, the reduced model and the error.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from scipy.signal import lti
    >>> from pymor_ratfit import plot_step
    >>> fom, rom = lti([2, 11], [1, 11, 10]), lti([1], [1, 1])
    >>> lines = plot_step(fom, rom, [1, 2, 3], Figure().subplots())
    >>> lines[1].get_ydata().round(3)
    array([0.632, 0.865, 0.95 ])
    """
    full, reduced = _prepare(fom, rom, mu, at_infinity=True)
    shape, step = full.response.shape, full.response.sampling_time
    if channel is not None and tuple(channel) not in np.ndindex(*shape):
        raise ValueError(f'channel must be an (output, input) below {shape}, not {channel!r}.')
    terms = _STEP_TERMS if len(full.poles) else _SOLVED_STEP_TERMS
    poles = _continuous_poles(reduced)
    times = _choose_times(_choose_horizon(poles, terms) if t is None else t, step)
    growth = np.append(poles, _continuous_poles(full)).real.max(initial=0)
    first, second = (compute_step_response(x, times, terms, growth) for x in (full, reduced))
    if channel is None:
        errors = np.abs(first - second).max(axis=-1)
        channel = divmod(int(errors.argmax()), shape[1])
    ax, lines = get_axes(ax), []
    for response, style in zip((first, second, first - second), _STYLES, strict=True):
        drawing = 'steps-post' if step else 'default'
        lines += ax.plot(times, response[tuple(channel)], drawstyle=drawing, **style)
    ports = '' if shape == (1, 1) else ', output {} from input {}'.format(*channel)
    ax.set(xlabel='Time (s)', ylabel=f'Step response{ports}')
    ax.legend()
    return lines


def plot_fit(s: Array, values: Array, rom: Any, ax: 'Axes') -> list['Line2D']:
    """Draw (N, p, m) data at points iw, a model fitted to them and its error, against hertz."""
    order = np.argsort(np.abs(s))
    s, values = s[order], values[order]
    model = FrequencyResponse(rom, None, 'rom', at_infinity=False)
    w, resonances = np.abs(s), np.abs(model.poles.imag)
    # A resonance between two points of the data must show.
    fine = np.union1d(w, resonances[(w[0] < resonances) & (resonances < w[-1])])
    fitted, curve = (np.moveaxis(model(x), -1, 0) + model.constant for x in (s, 1j * fine))
    lines = []
    for x, y, style in [
        (w, values, {'label': 'data', 'linestyle': '', 'marker': '.'}),
        (fine, curve, {'label': 'model'}),
        (w, values - fitted, _STYLES[-1]),
    ]:
        lines += ax.semilogy(x / (2 * np.pi), np.linalg.norm(y, axis=(1, 2)), **style)
    if np.median(w) < w[-1] / _MARGIN:
        ax.set_xscale('log')
    ax.set(xlabel='Frequency (Hz)', ylabel='Magnitude')
    ax.legend()
    return lines


def _prepare(fom: Any, rom: Any, mu: Any, at_infinity: bool) -> list[FrequencyResponse]:
    """Check both models, and let a projection stand in for a large `fom`."""
    fom, rom = as_model(fom, 'fom'), as_model(rom, 'rom')

    def get_mu(model: Any) -> Any:
        return mu if getattr(model, 'parametric', False) else None

    ours, theirs = Response.of(fom, get_mu(fom), 'fom'), Response.of(rom, get_mu(rom), 'rom')
    if (ours.shape, ours.sampling_time) != (theirs.shape, theirs.sampling_time):
        raise ValueError('rom must have the inputs, outputs and sampling_time of fom.')
    models = {'fom': StandIn.of(fom, rom, get_mu(fom)), 'rom': rom}
    return [FrequencyResponse(x, get_mu(x), name, at_infinity) for name, x in models.items()]


def _is_large(model: FrequencyResponse) -> bool:
    return (model.response.order or 0) > LARGE_ORDER


def _as_function(model: FrequencyResponse, points: Array) -> Any:
    """Return H as a function of one point, with its values at `points` found together."""
    known = KnownValues(model)
    known(points)
    return lambda s: known(np.array([s], dtype=complex))[..., 0] + model.constant


def _continuous_poles(model: FrequencyResponse) -> Array:
    """Return the poles that are not at 0, in rad/s."""
    poles, step = model.poles.astype(complex), model.response.sampling_time
    poles = np.log(poles[poles != 0]) / step if step else poles
    return poles[np.abs(poles) > _AT_ZERO * np.abs(poles).max(initial=0)]


def _choose_frequencies(full: FrequencyResponse, reduced: FrequencyResponse, band: Any) -> Array:
    """Return a logarithmic grid around the reduced poles, with a point on each resonance."""
    if not len(reduced.poles) and reduced.response.order is None:
        raise ValueError('w must be given if rom has no poles to choose the frequencies by.')
    step = full.response.sampling_time
    poles = _continuous_poles(reduced) * (step or 1)
    sizes = np.append(np.abs(poles), [x for x in band or () if 0 < x < np.inf])
    sizes = sizes if len(sizes) else np.ones(1)
    high = np.pi if step else sizes.max() * _MARGIN
    count = _LARGE_FREQUENCIES if _is_large(full) else _FREQUENCIES
    # A model from Tustin's method is zero at the Nyquist frequency, which a log axis cannot show.
    grid = np.geomspace(min(sizes.min(), high) / _MARGIN, high, count, endpoint=False)
    damping = np.abs(poles.real)
    return np.union1d(grid, poles.imag[(poles.imag > damping) & (damping > 1e-8 * poles.imag)])


def _choose_horizon(poles: Array, terms: int) -> float:
    """Return when the slowest mode has settled or grown, if `terms` can resolve it for so long."""
    if not len(poles):
        raise ValueError('t must be given if rom has no poles to choose the times by.')
    rate = poles.real.max()
    return 1 / max(abs(rate) / _SETTLING, _MARGIN * np.abs(poles).min() / terms)


def _choose_times(t: ArrayLike, step: float) -> Array:
    times = finite_array('t', t).real
    if times.ndim > 1 or not times.size or times.min() < 0 or not times.max():
        raise ValueError('t must be a positive time, or a list of times from 0 on.')
    times = (
        np.linspace(0, max(float(times), _SETTLING * step), _TIMES) if times.ndim == 0 else times
    )
    return step * np.unique(np.rint(times / step)) if step else times
