"""The largest fits that are attempted. `python demos/benchmarks limits` measures their cost."""

# The order of any reductor's result, and either degree of a fit.
MAX_ORDER = 1_000
MAX_POINTS = 1_000_000
# The entries of the basis and its derivatives; a fit holds about 400 bytes for each.
MAX_ENTRIES = 10_000_000
# The order times the inputs. A step of the optimizer holds several square matrices of this size.
MAX_PARAMETERS = 5_000
# A dense weight of this size takes 400 MB.
MAX_DENSE_POINTS = 5_000
# Choosing among the points of a Cauchy weight takes quadratic time.
MAX_CAUCHY_POINTS = 20_000
# The Jacobi SVD takes cubic time, with a large constant.
MAX_SVD_POINTS = 1_000


def require_within(limit: int, count: int, what: str, way_out: str) -> None:
    """Refuse a `count` of `what` that is past its `limit`."""
    if count > limit:
        raise ValueError(f'{what} is {count:,}, but the limit is {limit:,}. {way_out}')


def require_few_parameters(order: int, inputs: int) -> None:
    """Refuse a descent that would not fit in memory."""
    what = 'The order times the number of inputs'
    require_within(MAX_PARAMETERS, order * inputs, what, 'Lower the order, or use Vector Fitting.')
