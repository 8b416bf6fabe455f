"""Reduce a model, and set error, solves and time beside those of IRKA and balanced truncation.

    python demos/quickstart.py [MODEL.mat] [--order R]

Without a file, the model is a heated chip in 3D finite elements. The plot goes to quickstart.png.
"""

import argparse
import sys

import matplotlib.pyplot as plt
from benchmarks.models.solids import chip

from pymor_ratfit import compare, plot_magnitude, read_model

ORDER, CELLS = 8, 15
PLOT = 'quickstart.png'
NAMES = {'ph2': 'pymor_ratfit', 'irka': 'IRKA', 'bt': 'balanced\ntruncation'}


def run(path: str | None, order: int | None) -> None:
    """Print the table and save the plot."""
    fom = chip(CELLS) if path is None else read_model(path)
    if order is None:
        order = max(1, min(ORDER, fom.order // 2))
    print(f'Reducing {path or "a heated chip"} from order {fom.order} to {order}.\n')
    study = compare(fom, [order], methods=list(NAMES))
    print(study)
    ours = study.rows[0]
    if ours.failure:
        raise ValueError(ours.failure)

    figure, (left, *bars) = plt.subplots(
        1, 3, figsize=(11, 3.6), width_ratios=[1.6, 1, 1], layout='constrained'
    )
    plot_magnitude(fom, ours.rom, ax=left)
    left.set_title(f'Order {fom.order:,} to {ours.rom.order}')
    rows = [row for row in study.rows if not row.failure]
    columns = ('h2_error', 'Relative H2 error', '%.2e'), ('seconds', 'Seconds', '%.1f')
    for ax, (column, title, style) in zip(bars, columns, strict=True):
        heights = [getattr(row, column) for row in rows]
        drawn = ax.bar([NAMES[row.method] for row in rows], heights, color=['C0', '0.7', '0.7'])
        ax.bar_label(drawn, fmt=style)
        ax.set(title=title, yticks=[], ymargin=0.1)
    figure.savefig(PLOT, dpi=100)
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
