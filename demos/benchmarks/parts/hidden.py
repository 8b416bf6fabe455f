"""Whether ProjectedH2Reductor finds a band-pass that its first samples do not show."""

import argparse
from dataclasses import dataclass

import numpy as np

from pymor_ratfit import ProjectedH2Reductor

from ..models.hidden import BACKGROUNDS, Hidden, coordinates_of, hidden
from ..selection import is_wanted, scaled
from ..tables import header, row, span

TOL, SEEDS = 1e-2, 12


@dataclass(frozen=True)
class Reduction:
    """What a reductor claims and has spent, and the true error of its result."""

    converged: bool
    verified: bool
    estimate: float
    shifts: int
    error: float


def reduce(case: Hidden) -> Reduction:
    """Reduce to the tolerance."""
    reductor = ProjectedH2Reductor(case.fom)
    error = case.error(reductor.reduce(tol=TOL))
    claims = reductor.converged, reductor.verified
    return Reduction(*claims, reductor.error_estimate or np.nan, len(reductor.samples), error)


def hidden_bands(options: argparse.Namespace) -> bool:
    """Reduce models with a hidden band-pass; no run may claim a tolerance that it misses."""
    header(
        'background', 'coordinates', 'runs', 'converged', 'verified', 'estimate / error',
        'converged with an error above tol', 'shifts',
    )  # fmt: skip
    met, seeds = True, range(scaled(SEEDS, options))
    for background in (name for name in BACKGROUNDS if is_wanted(options, name)):
        for coordinates in coordinates_of(background):
            runs = [reduce(hidden(background, coordinates, seed)) for seed in seeds]
            false_claims = [
                f'seed {seed}: {run.error:.2e}'
                for seed, run in zip(seeds, runs, strict=True)
                if run.converged and run.error > TOL
            ]
            met &= not false_claims
            counts = len(runs), sum(x.converged for x in runs), sum(x.verified for x in runs)
            honesty, shifts = (
                span([x.estimate / x.error for x in runs]),
                sum(x.shifts for x in runs),
            )
            row(
                background, coordinates, *counts, honesty, '; '.join(false_claims) or 'none', shifts
            )
    return met
