"""Printing results as Markdown tables, ready for the docs."""


def header(*cells: object) -> None:
    """Begin a table."""
    print()
    row(*cells)
    row(*['---'] * len(cells))


def row(*cells: object) -> None:
    """Print one line of a table."""
    print('|', ' | '.join(map(str, cells)), '|', flush=True)
