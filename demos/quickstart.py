"""Reduce a model, and set error, solves and time beside those of IRKA and balanced truncation.

    python demos/quickstart.py [MODEL.mat] [--order R]

Without a file, the model is Penzl's example from pyMOR. The plot goes to quickstart.png.
"""

import argparse
import sys
import warnings

import matplotlib.pyplot as plt
from pymor.models.examples import penzl_example

from pymor_ratfit import compare, plot_magnitude
from pymor_ratfit.cli import read_model

ORDER = 10
PLOT = 'quickstart.png'


def load(path: str | None):
    """Return the model in the file, or the example."""
    if path is not None:
        return read_model(path)
    with warnings.catch_warnings():
        warnings.simplefilter('ignore', FutureWarning)  # SciPy's, on the example's integer matrix
        return penzl_example()


def run(path: str | None, order: int | None) -> None:
    """Print the table and save the plot."""
    fom = load(path)
    if order is None:
        order = max(1, min(ORDER, fom.order // 2))
    print(f'Reducing {path or "the Penzl example"} from order {fom.order} to {order}.\n')
    study = compare(fom, [order], methods=('ph2', 'irka', 'bt'))
    print(study)
    ours = study.rows[0]
    if ours.failure:
        raise ValueError(ours.failure)

    figure, ax = plt.subplots(layout='constrained')
    plot_magnitude(fom, ours.rom, ax=ax)
    ax.set_title(f'Order {fom.order} to {ours.rom.order} on {ours.shifts} shifts')
    figure.savefig(PLOT, dpi=150)
    print(f'\nph2 is ProjectedH2Reductor. Its result is plotted in {PLOT}.')


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('model', nargs='?', help='a .mat file with A, B, C and perhaps D and E')
    parser.add_argument('--order', type=int, help=f'the reduced order (default: {ORDER})')
    arguments = parser.parse_args()
    plt.switch_backend('Agg')
    try:
        run(arguments.model, arguments.order)
    except ValueError as error:
        sys.exit(f'quickstart: {error}')
