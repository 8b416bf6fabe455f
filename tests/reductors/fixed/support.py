"""What the tests of the fixed-sample reductors share."""

import numpy as np

from pymor_ratfit import (
    AAAReductor,
    PartialFractionReductor,
    PolynomialRatioReductor,
    SKReductor,
    VFReductor,
)

REDUCTORS = [PartialFractionReductor, PolynomialRatioReductor, AAAReductor, SKReductor, VFReductor]


def response(model, points):
    """The (N, p, m) values of a small LTIModel, by dense solves."""
    a, b, c, d, e = model.to_matrices(format='dense')
    pencils = np.asarray(points)[:, None, None] * (np.eye(len(a)) if e is None else e) - a
    return c @ np.linalg.solve(pencils, b[None] + 0j) + (0 if d is None else d)


def error(rom, fom, points):
    expected = response(fom, points)
    return np.linalg.norm(response(rom, points) - expected) / np.linalg.norm(expected)
