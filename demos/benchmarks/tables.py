"""Printing results as Markdown tables, ready for the docs."""

import numpy as np


def header(*cells: object) -> None:
    """Begin a table."""
    print()
    row(*cells)
    row(*['---'] * len(cells))


def row(*cells: object) -> None:
    """Print one line of a table."""
    print('|', ' | '.join(map(str, cells)), '|', flush=True)


def span(ratios: list[float]) -> str:
    """Return the range of some ratios as a cell."""
    return f'{np.min(ratios):.4f} to {np.max(ratios):.4f}' if ratios else 'none'
