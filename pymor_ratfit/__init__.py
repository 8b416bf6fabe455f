"""H2-optimal model reduction and least-squares rational fitting for pyMOR."""

from pymor_ratfit.rational.cauchy import CauchyWeight
from pymor_ratfit.reductors.projected_h2 import ProjectedH2Reductor
from pymor_ratfit.reductors.samples import Samples
from pymor_ratfit.study.comparison import compare
from pymor_ratfit.study.error import h2_error
from pymor_ratfit.study.plots import plot_convergence, plot_magnitude, plot_samples

__all__ = [
    'CauchyWeight',
    'ProjectedH2Reductor',
    'Samples',
    'compare',
    'h2_error',
    'plot_convergence',
    'plot_magnitude',
    'plot_samples',
]
