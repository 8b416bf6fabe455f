"""H2-optimal model reduction and least-squares rational fitting for pyMOR."""

from pymor_ratfit.rational.cauchy import CauchyWeight
from pymor_ratfit.reductors.samples import Samples

__all__ = [
    'CauchyWeight',
    'Samples',
]
