"""Other methods for a band or a weight, for small models with E = I."""

import numpy as np
import scipy.linalg as spla
from pymor.models.iosys import LTIModel

from pymor_ratfit import PartialFractionReductor
from pymor_ratfit.rational.norms.panels import gauss_rule


def band_limited_truncation(fom: LTIModel, order: int, band: tuple[float, float]) -> LTIModel:
    """Truncate by Gawronski and Juang's Gramians, integrated over the band."""
    a, b, c, _, _ = fom.to_abcde_matrices(format='dense')
    poles, vectors = spla.eig(a)
    w, widths = gauss_rule(band, poles)
    resolvents = np.sqrt(widths) / (1j * w - poles[:, None])

    def gramian_factor(basis: np.ndarray, ports: np.ndarray) -> np.ndarray:
        states = basis @ np.hstack([resolvents * port[:, None] for port in ports.T])
        return np.linalg.qr(np.hstack([states.real, states.imag]).T, 'r').T

    inverse = spla.inv(vectors)
    reached = gramian_factor(vectors, inverse @ b)
    observed = gramian_factor(inverse.T, (c @ vectors).T)
    return _truncate(a, b, c, reached, observed, order)


def dense_fit(fom: LTIModel, order: int, band: tuple[float, float]) -> LTIModel:
    """Fit on hundreds of Gauss points, placed with the model's poles known."""
    w, step = np.linspace(*band, 20, retstep=True)  # the fit's own poles may lie anywhere
    w, widths = gauss_rule(band, np.append(fom.poles(), 1j * w - step / 2))
    return PartialFractionReductor(1j * w, fom, np.sqrt(widths)).reduce(order)


def enns(fom: LTIModel, order: int, right: LTIModel | None, left: LTIModel | None) -> LTIModel:
    """Truncate by the model's blocks of the Gramians of `fom * right` and `left * fom`."""
    a, b, c, _, _ = fom.to_abcde_matrices(format='dense')

    def gramian_factor(a: np.ndarray, b: np.ndarray, weight: list | None) -> np.ndarray:
        size = len(a)
        if weight is not None:
            aw, bw, cw, dw = weight
            a = np.block([[a, b @ cw], [np.zeros((len(aw), size)), aw]])
            b = np.vstack([b @ dw, bw])
        a, (scale, _) = spla.matrix_balance(a, permute=False, separate=True)
        b = b / scale[:, None]
        values, vectors = spla.eigh(spla.solve_continuous_lyapunov(a, -b @ b.T)[:size, :size])
        return scale[:size, None] * vectors * np.sqrt(np.maximum(values, 0))

    def matrices(weight: LTIModel) -> list:
        aw, bw, cw, dw, _ = weight.to_abcde_matrices(format='dense')
        return [aw, bw, cw, np.zeros((len(cw), bw.shape[1])) if dw is None else dw]

    reached = gramian_factor(a, b, None if right is None else matrices(right))
    dual = None if left is None else [matrices(left)[k].T for k in (0, 2, 1, 3)]
    observed = gramian_factor(a.T, c.T, dual)
    return _truncate(a, b, c, reached, observed, order)


def _truncate(
    a: np.ndarray,
    b: np.ndarray,
    c: np.ndarray,
    reached: np.ndarray,
    observed: np.ndarray,
    order: int,
) -> LTIModel:
    """Apply the square-root method to factors of two Gramians."""
    u, sigma, vt = spla.svd(observed.T @ reached)
    w, v = (x[:, :order] / np.sqrt(sigma[:order]) for x in (observed @ u, reached @ vt.T))
    return LTIModel.from_matrices(w.T @ a @ v, w.T @ b, c @ v)
