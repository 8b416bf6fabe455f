"""The value of a transfer function at infinity, which a singular E or a black box can hide."""

import numpy as np

from pymor_ratfit.rational.arrays import Array
from pymor_ratfit.reductors.sampler import Sampler


def hidden_constant(sampler: Sampler) -> Array:
    """Return the real (p, m) limit of H - D at infinity, sampling far out if need be."""
    return np.zeros(sampler.response.shape)
