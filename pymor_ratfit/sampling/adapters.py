"""Systems and frequency data of other libraries, as pyMOR models and arrays.

None of those libraries is imported here: whoever holds one of their objects has loaded it.
"""

import sys
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as spla
from pymor.models.basic import InstationaryModel
from pymor.models.iosys import LTIModel

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.sampling.samples import Samples

Matrices = tuple[Array, Array, Array, Array]


class FrequencyData(NamedTuple):
    """The (N,) points, the (N, p, m) values there, and the sampling time (0 if continuous)."""

    points: Array
    values: Array
    sampling_time: float


def as_model(system: Any, name: str = 'fom') -> Any:
    """Return a python-control or scipy.signal system as an `LTIModel`, and all else as it is.

    `name` is the argument that the user passed it as.
    """
    if isinstance(system, InstationaryModel):
        raise TypeError(
            f'{name} is an InstationaryModel. If it is linear and has an output, pass '
            f'{name}.to_lti().'
        )
    if _is(system, 'control', 'StateSpace') or _is(system, 'scipy.signal', 'StateSpace'):
        a, b, c, d = (np.array(x) * 1.0 for x in (system.A, system.B, system.C, system.D))
        return _model(a, b, c, d, None, system)
    if _is(system, 'control', 'TransferFunction'):
        return _model(*_realize_ratios(system.num, system.den), system)
    if _is(system, 'scipy.signal', 'ZerosPolesGain'):
        if len(system.zeros) <= len(system.poles) > 0:
            return _model(*_realize_cascade(system, name), None, system)
        system = system.to_tf()
    if _is(system, 'scipy.signal', 'TransferFunction'):
        rows = np.atleast_2d(system.num)[:, None]
        return _model(*_realize_ratios(rows, [[system.den]] * len(rows)), system)
    if as_data(system) is not None:
        raise TypeError(
            f'{name} must be a model, but a {type(system).__name__} holds frequency data. Fit it '
            'with PartialFractionReductor(data).'
        )
    return system


def as_data(data: Any) -> FrequencyData | None:
    """Return what `Samples`, a scikit-rf `Network` or python-control's frequency data hold.

    A `Network` gives its scattering parameters. Any other object gives `None`.
    """
    if isinstance(data, Samples):
        return FrequencyData(data.points, data.values, data.sampling_time)
    if _is(data, 'skrf', 'Network'):
        return FrequencyData(2j * np.pi * np.asarray(data.f), np.array(data.s), 0.0)
    if _is(data, 'control', 'FrequencyResponseData'):
        values = data.frdata if hasattr(data, 'frdata') else data.fresp
        s, step = 1j * np.asarray(data.omega), _sampling_time(data)
        return FrequencyData(np.exp(s * step) if step else s, np.moveaxis(values, -1, 0), step)
    return None


def _is(value: Any, module: str, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def _sampling_time(system: Any) -> float:
    """Both libraries write `True` for an unspecified step, and `None` or 0 for continuous time."""
    return float(system.dt or 0)


def _model(a: Array, b: Array, c: Array, d: Array, e: Array | None, system: Any) -> LTIModel:
    feedthrough = d if d.any() else None
    return LTIModel.from_matrices(a, b, c, feedthrough, e, sampling_time=_sampling_time(system))


def _realize_ratios(numerators: Any, denominators: Any) -> tuple[Array, Array, Array, Array, Any]:
    """Return A, B, C, D and E (or `None`) for a matrix of ratios of polynomials.

    The entries of a column that have the same denominator share their states.
    """
    outputs, inputs = len(numerators), len(numerators[0])
    d, blocks = np.zeros((outputs, inputs)), []
    for j, port in enumerate(np.eye(inputs)):
        groups: dict[tuple, list[Any]] = {}
        for i in range(outputs):
            rows = groups.setdefault(tuple(denominators[i][j]), [[0.0]] * outputs)
            rows[i] = numerators[i][j]
        for denominator, rows in groups.items():
            a, b, c, polynomial = _controller_form(rows, denominator)
            d = d + polynomial[:, -1:] * port
            blocks.append((a, b * port, c, np.eye(len(a))))
            if (size := polynomial.shape[1]) > 1:
                # With N the shift matrix, (s N - I)^-1 = -(I + s N + s^2 N^2 + ...).
                c = -polynomial * (np.arange(size) < size - 1)
                blocks.append((np.eye(size), np.eye(size)[:, -1:] * port, c, np.eye(size, k=1)))
    diagonal, bs, cs, masses = zip(*blocks, strict=True)
    e = spla.block_diag(*masses)
    proper = e.diagonal().all()
    return spla.block_diag(*diagonal), np.vstack(bs), np.hstack(cs), d, None if proper else e


def _controller_form(numerators: Any, denominator: Any) -> Matrices:
    """Return a scaled A, B and C, and the polynomial parts, of ratios with one denominator.

    SciPy's `tf2ss` refuses improper ratios, and drops leading coefficients below 1e-14.
    """
    monic = np.trim_zeros(np.asarray(denominator) * 1.0, 'f')
    rows = [np.trim_zeros(np.asarray(row) / monic[0], 'f') for row in numerators]
    monic, order = monic / monic[0], len(monic) - 1
    length = max(order + 1, *map(len, rows))
    divided = np.array([np.pad(row, (length - len(row), 0)) for row in rows]) + 0 * monic[0]
    for k in range(length - order):
        divided[:, k + 1 : k + 1 + order] -= divided[:, k : k + 1] * monic[1:]
    polynomial, c = np.split(divided, [length - order], axis=1)
    if not order:
        return np.empty((0, 0)), np.empty((0, 1)), c, polynomial
    a, (scale, _) = spla.matrix_balance(spla.companion(monic), permute=False, separate=True)
    return a, np.eye(order, 1), c * (scale / scale[0]), polynomial


def _realize_cascade(system: Any, name: str) -> Matrices:
    """Chain sections of second order: one polynomial of high degree would lose the poles."""
    try:
        sections = sys.modules['scipy.signal'].zpk2sos(system.zeros, system.poles, 1, analog=True)
    except ValueError:
        raise ValueError(f'{name} must be real, with poles and zeros in conjugate pairs.') from None
    share = abs(system.gain) ** (1 / len(sections))
    a, b, c, d = reduce(_in_series, (_controller_form([share * x[:3]], x[3:]) for x in sections))
    return a, b, np.sign(system.gain) * c, np.sign(system.gain) * d


def _in_series(first: Matrices, second: Matrices) -> Matrices:
    (a1, b1, c1, d1), (a2, b2, c2, d2) = first, second
    a = np.block([[a1, np.zeros((len(a1), len(a2)))], [b2 @ c1, a2]])
    return a, np.vstack([b1, b2 @ d1]), np.hstack([d2 @ c1, c2]), d2 @ d1
