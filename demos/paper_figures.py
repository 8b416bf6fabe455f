"""Redraw the seven figures of Hokanson and Magruder, "Least Squares Rational Approximation".

Usage: python demos/paper_figures.py CDplayer.mat [--output docs/images]

The numbers behind each series are printed too.
"""

import argparse
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.models.paper import Player, Problem, tangent
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pymor_ratfit import fit_aaa, fit_partial_fraction, fit_polynomial_ratio, fit_sk, fit_vf
from pymor_ratfit.rational.fitters.problem import LINEAR
from pymor_ratfit.rational.forms.ratio_family import Denominator, RatioFamily
from pymor_ratfit.rational.forms.results import FitInfo
from pymor_ratfit.rational.norms.data import WeightedSamples
from pymor_ratfit.rational.optimize.varpro import variable_projection

# Each method keeps its colour and marker in all figures.
STYLES = {
    'partial fractions': ('tab:red', '.'),
    'real partial fractions': ('tab:brown', '1'),
    'AAA': ('tab:blue', 'o'),
    'SK, Legendre': ('tab:green', 'x'),
    'SK, Arnoldi': ('tab:cyan', 'D'),
    'Vector Fitting': ('tab:purple', '+'),
    'ratio, Legendre': ('tab:blue', 's'),
    'ratio, Legendre, monic': ('tab:gray', 'o'),
    'ratio, Arnoldi': ('tab:orange', '^'),
}
RANDOM_STARTS = 10
# The same limit for every method that starts from random poles.
RANDOM_ITERATIONS = 100
RESIDUAL = 'relative residual'


class Paper:
    """The figures, up to degrees that are the paper's times `size`."""

    def __init__(self, player: Player, size: float) -> None:
        self._player, self._size = player, size
        self._uniform = player.uniform()

    def local_minima(self, figure: Figure) -> None:
        """Figure 1: the minima reached from random poles, and from AAA's."""
        axes = _axes(figure, 'Dots: from random poles. Crosses: from those of AAA.', '(n, n)')
        z, f, rng = self._uniform.z, self._uniform.f, np.random.default_rng(0)
        degrees = self._degrees(30, step=2)
        aaa = [fit_aaa(z, f, n) for n in degrees]
        _plot(axes, 'AAA', degrees + 0.2, [fit.info.residual for fit in aaa])
        methods = {
            'SK, Legendre': (-0.6, fit_sk, {'basis': 'legendre'}),
            'Vector Fitting': (-0.2, fit_vf, {}),
            'partial fractions': (0.6, fit_partial_fraction, {}),
        }
        for name, (shift, fitter, options) in methods.items():
            options = options | {'max_iterations': RANDOM_ITERATIONS}
            residuals = np.array(
                [
                    [
                        fitter(z, f, n, n, poles0=poles, **options).info.residual
                        for poles in (_padded(fit.poles(), n), *_random_poles(rng, n))
                    ]
                    for n, fit in zip(degrees, aaa, strict=True)
                ]
            )
            _plot(axes, name, degrees + shift, residuals[:, 0], marker='+', markersize=10)
            axes.plot(degrees + shift, residuals[:, 1:], '.', color=STYLES[name][0], markersize=3)
            _print('  random starts, median', np.median(residuals[:, 1:], axis=1))
            _print('  random starts, worst', residuals[:, 1:].max(axis=1))
        best = [fit_partial_fraction(z, f, n, n).info.residual for n in degrees]
        _print('with the search', best)
        axes.plot(degrees + 0.6, best, 'k_', markersize=12, label='with the default search')
        for boundary in degrees[:-1] + 1:
            axes.axvline(boundary, color='0.85', linewidth=0.5)
        axes.set_ylabel(RESIDUAL)

    def aaa(self, figure: Figure) -> None:
        """Figure 2: AAA against optimization."""
        cases = (('CD player', self._uniform, 30), ('tan(256 z)', tangent(), 50))
        for place, (title, problem, most) in enumerate(cases, start=1):
            axes = _axes(figure, title, '(n, n)', place, RESIDUAL)
            z, f, degrees = problem.z, problem.f, self._degrees(most)
            _plot(axes, 'AAA', degrees, [fit_aaa(z, f, n).info.residual for n in degrees])
            fits = [fit_partial_fraction(z, f, n, n) for n in degrees]
            _plot(axes, 'partial fractions', degrees, [fit.info.residual for fit in fits])

    def fixed_points(self, figure: Figure) -> None:
        """Figure 3: the conditioning and residuals of SK and Vector Fitting."""
        names = ('SK, Legendre', 'SK, Arnoldi', 'Vector Fitting')
        axes = _axes(figure, 'Condition number at termination', '(n - 1, n)', 1)
        self._plot_entry(axes, names, 'linear_condition')
        axes = _axes(figure, 'Residual over that of the optimum, less 1', '(n - 1, n)', 2)
        least = self._entry('partial fractions', 'residual')
        for name in names:
            _plot(axes, name, self._degrees(20), self._entry(name, 'residual') / least - 1)

    def gradient(self, figure: Figure) -> None:
        """Figure 4: the gradient at termination."""
        for place, names in enumerate(
            (
                ('SK, Legendre', 'SK, Arnoldi', 'ratio, Legendre', 'ratio, Arnoldi'),
                ('Vector Fitting', 'partial fractions'),
            ),
            start=1,
        ):
            axes = _axes(figure, 'Gradient norm at termination', '(n - 1, n)', place)
            self._plot_entry(axes, names, 'gradient_norm')

    def conditioning(self, figure: Figure) -> None:
        """Figure 5: the conditioning of the parameterizations."""
        names = ('ratio, Legendre', 'ratio, Arnoldi', 'partial fractions', 'real partial fractions')
        axes = _axes(figure, 'Condition number for the linear parameters', '(n - 1, n)', 1)
        self._plot_entry(axes, names, 'linear_condition')
        axes = _axes(figure, 'Condition number of the Jacobian', '(n - 1, n)', 2)
        self._plot_entry(axes, ('ratio, Legendre, monic', *names), 'jacobian_condition')

    def real_constraint(self, figure: Figure) -> None:
        """Figure 6: fits to the upper half of the axis, with and without the real constraint."""
        axes = figure.add_subplot(yscale='log', xlabel='Im z', ylabel='|f(z)|')
        axes.set_title('Degree (5, 6), fitted to Im z > 0 only')
        problem = self._player.uniform(column=1)
        z, f, upper = problem.z, problem.f, problem.z.imag > 0
        axes.plot(z.imag, np.abs(f), 'k', linewidth=1, label='CD player, second input')
        for real, name, style in ((False, 'complex fit', 'C0-.'), (True, 'real fit', 'C3--')):
            values = fit_partial_fraction(z[upper], f[upper], 5, 6, real=real)(z)
            axes.plot(z.imag, np.abs(values), style, label=name)
            halves = [Problem(z[half], f[half]).residual(values[half]) for half in (upper, ~upper)]
            _print(f'{name}, upper and lower half', halves)

    def projected_h2(self, figure: Figure) -> None:
        """Figure 7: the fit in the projected H2 norm."""
        axes = _axes(figure, 'Cauchy weight', '(n - 1, n)', label='relative weighted residual')
        problem, degrees = self._player.projected(), self._degrees(30, step=2)
        for name, fitter, weight in (
            ('real partial fractions', fit_partial_fraction, problem.weight),
            ('Vector Fitting', fit_vf, None),
        ):
            fits = [
                fitter(problem.z, problem.f, n - 1, n, weight=weight, real=True) for n in degrees
            ]
            residuals = [problem.residual(fit(problem.z)) for fit in fits]
            _plot(axes, name, degrees, residuals, markersize=9)

    @cached_property
    def _accounts(self) -> list[dict[str, FitInfo]]:
        """For each degree, the accounts of all methods, started at the least-squares optimum."""
        z, f, accounts = self._uniform.z, self._uniform.f, []
        for n in self._degrees(20):
            best = fit_partial_fraction(z, f, n - 1, n)
            arguments, start = (z, f, n - 1, n), {'poles0': best.poles()}
            fits = {
                'partial fractions': best,
                'real partial fractions': fit_partial_fraction(*arguments, real=True),
                'Vector Fitting': fit_vf(*arguments, relaxed=False, **start),
            }
            for basis in ('Legendre', 'Arnoldi'):
                for name, fitter in (('SK', fit_sk), ('ratio', fit_polynomial_ratio)):
                    fits[f'{name}, {basis}'] = fitter(*arguments, basis=basis.lower(), **start)
            monic = {'ratio, Legendre, monic': _monic_account(self._uniform, best.poles())}
            accounts.append({name: fit.info for name, fit in fits.items()} | monic)
        return accounts

    def _entry(self, name: str, entry: str) -> np.ndarray:
        return np.array([getattr(account[name], entry) for account in self._accounts])

    def _plot_entry(self, axes: Axes, names: Sequence[str], entry: str) -> None:
        for name in names:
            _plot(axes, name, self._degrees(20), self._entry(name, entry))

    def _degrees(self, most: int, step: int = 1) -> np.ndarray:
        return np.arange(step, max(round(self._size * most), 2) + 1, step)


FIGURES = (
    Paper.local_minima,
    Paper.aaa,
    Paper.fixed_points,
    Paper.gradient,
    Paper.conditioning,
    Paper.real_constraint,
    Paper.projected_h2,
)


def _random_poles(rng: np.random.Generator, n: int) -> np.ndarray:
    """Return sets of n stable poles, uniform over a strip beside the points."""
    shape = (RANDOM_STARTS, n)
    return rng.uniform(-100, 0, shape) + 1j * rng.uniform(-1000, 1000, shape)


def _padded(poles: np.ndarray, n: int) -> np.ndarray:
    """Make up for poles that AAA did not need."""
    return np.append(poles, -1000.0 * np.arange(1, n - len(poles) + 1))


def _monic_account(problem: Problem, poles: np.ndarray) -> FitInfo:
    """Describe the Legendre ratio with its leading coefficient held, which no fitter offers."""
    data, n = WeightedSamples.of(problem.z, problem.f).normalized(real=False), len(poles)
    denominator = Denominator.of(data, poles / data.unit, n - 1, n, adaptive=False)
    family = RatioFamily(denominator, n - 1, gauge=np.eye(n + 1)[n])
    return FitInfo.of(variable_projection(family, data.coordinates(data.values[0]).T, LINEAR))


def _axes(figure: Figure, title: str, degree: str, place: int = 0, label: str = '') -> Axes:
    """Add axes over the degree: the only ones, or the first or second of two."""
    axes = figure.add_subplot(1, 2 if place else 1, place or 1, yscale='log')
    axes.set(xlabel=f'degree {degree}', ylabel=label)
    axes.set_title(title, fontsize='medium')
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    print(f' {title}')
    return axes


def _plot(axes: Axes, name: str, x: np.ndarray, y: Any, **style: Any) -> None:
    color, marker = STYLES[name]
    style = {
        'marker': marker,
        'markersize': 5,
        'fillstyle': 'full' if marker == '.' else 'none',
    } | style
    axes.plot(x, np.where(np.asarray(y) > 0, y, np.nan), ls='', color=color, label=name, **style)
    _print(name, y)


def _print(name: str, numbers: Any) -> None:
    print(f'  {name}:', *(f'{x:.2e}' for x in numbers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('model', type=Path, help='the path of CDplayer.mat')
    parser.add_argument('--output', type=Path, default=Path(), help='the folder for the figures')
    parser.add_argument('--size', type=float, default=1, help="a fraction of the paper's degrees")
    arguments = parser.parse_args()
    if not arguments.model.is_file():
        parser.error(f'{arguments.model} is not a file')
    arguments.output.mkdir(parents=True, exist_ok=True)
    paper = Paper(Player(arguments.model), arguments.size)
    for draw in FIGURES:
        path = arguments.output / f'paper_{draw.__name__}.png'
        print(path)
        figure = Figure(figsize=(9.5, 4), layout='constrained')
        draw(paper, figure)
        lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
        named = [line for label, line in lines.items() if not label.startswith('_')]
        figure.legend(handles=named, loc='outside lower center', ncols=6, fontsize='small')
        figure.savefig(path, dpi=90)


if __name__ == '__main__':
    main()
