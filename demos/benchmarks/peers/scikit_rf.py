"""scikit-rf's Vector Fitting, which needs the rf extra."""

import warnings
from typing import Any


def vector_fit(network: Any, poles: int | None, passive: bool = False) -> tuple:
    """Return A, B, C and D of so many common poles, from complex pairs; or of `auto_fit`."""
    from skrf.vectorFitting import VectorFitting

    fitting = VectorFitting(network)
    with warnings.catch_warnings():
        warnings.simplefilter('ignore')  # on passivity and convergence
        if poles is None:
            fitting.auto_fit()
        else:
            fitting.vector_fit(n_poles_real=poles % 2, n_poles_cmplx=poles // 2)
        if passive:
            fitting.passivity_enforce(n_samples=1000)
    return fitting._get_ABCDE()[:4]
