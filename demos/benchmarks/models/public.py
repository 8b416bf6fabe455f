"""The public models of the benchmark: its thirty cases, and where each file is published."""

from pathlib import Path

from pymor.models.examples import penzl_example
from pymor.models.iosys import LTIModel

# The orders for each model and channel, which is `output:input` or `all`.
CASES = {
    ('CDplayer', '0:0'): (4, 8, 12, 20, 30),
    ('iss', '0:0'): (4, 10, 20, 30, 40),
    ('beam', 'all'): (4, 10, 16, 24),
    ('heat-cont', 'all'): (2, 5, 8),
    ('penzl', 'all'): (6, 10, 14),
    ('CDplayer', 'all'): (4, 10, 20, 30),
    ('iss', 'all'): (10, 20, 30),
    ('rail_1357', 'all'): (10, 20, 30),
}

SLICOT = 'https://www.slicot.org/objects/software/shared/bench-data/{}.zip'
SLICOT_PAGE = 'https://www.slicot.org/20-site/126-benchmark-examples-for-model-reduction'
MESS = 'https://github.com/mpimd-csc/mmess/blob/{}/DEMOS/models/{}/{{}}.mat'
RAIL = MESS.format('b1d7b4e0fab547b956d4eddb53116cccc8036ed8', 'Data_Rail')
BIPS = MESS.format('7d61f2120e21acc0c0896bd71262b811d312e76b', 'BIPS')
# Where each file is, and its SHA-256.
SOURCES = {
    'CDplayer': (SLICOT, '354044d90f5f3a6cd07d3c7e5eee3cb2e8cb5a638295b5074b44daf5e670e453'),
    'iss': (SLICOT, 'af141cbb94286f9b673a2db1f1513254f72c17934329958b71691f770f99272a'),
    'beam': (SLICOT_PAGE, '9e20dc1c48b8255918e9c9c9d4b092c8c6367fba58ab5553c2af80a12311f7a6'),
    'heat-cont': (SLICOT, '351988885ff2768a42896b4901e6d82ca3f42bd36e4df9c686fa12a9c12c533b'),
    'mna1': (SLICOT_PAGE, 'ef595e73cc5892a884a6103887eb6dbf45ef3580d22654c5988d32838d55b631'),
    'rail_1357': (RAIL, '1cf8f4c999feb00ac7170096cb44ac4d50d58b06d623f7dc6f10bba9e1245f1a'),
    'rail_20209': (RAIL, '43cd0e8250ab7c4fed0451aeb8c82315ccdbfd6f4f93c14e7f078165926f78ab'),
    'rail_79841': (RAIL, 'aad02e1b54681e075af8967b02a83db676a5a0f2cb052b6cf85416b534486b37'),
    'bips98_606': (BIPS, 'c2f08e3e106258c9c5f85ef6cf3a248d42ed41e7b18d74760ec3b6cea960ed3d'),
}


def load(folder: Path, name: str, channel: str = 'all') -> LTIModel:
    """Return a model, or one channel of it."""
    fom = penzl_example() if name == 'penzl' else LTIModel.from_mat_file(folder / f'{name}.mat')
    if channel == 'all':
        return fom
    output, source = map(int, channel.split(':'))
    a, _, _, _, e = fom.to_matrices()
    b, c = fom.B.as_range_array()[source], fom.C.as_source_array()[output]
    return LTIModel.from_matrices(a, b.to_numpy(), c.to_numpy().T, E=e)
