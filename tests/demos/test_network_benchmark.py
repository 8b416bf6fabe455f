import numpy as np
import pytest

from tests.support import random_matrices, response, table

skrf = pytest.importorskip('skrf')


@pytest.fixture
def files(tmp_path):
    w = np.linspace(0.05, 12, 120)
    values = response(*random_matrices(6, 2, 2), 1j * w).transpose(2, 0, 1)
    values += 1e-4 * np.random.default_rng(0).normal(size=values.shape)
    values *= 0.9 / np.linalg.norm(values, 2, axis=(1, 2)).max()
    skrf.Network(f=1e9 * w, s=values, f_unit='Hz').write_touchstone(str(tmp_path / 'pair'))
    (tmp_path / 'cases.csv').write_text('file,poles\npair.s2p,3\n')
    return '--data', tmp_path, '--network-targets', tmp_path / 'cases.csv'


def test_a_network_of_rank_one_terms_needs_fewer_states_than_common_poles_do(run, files, capsys):
    run('networks', *files)
    rows = table(capsys.readouterr().out)
    equal_order, by_tolerance = (row for row in rows if row[0] == 'pair')
    theirs, *ours = (float(cell.split(',')[0]) for cell in equal_order[3:])
    assert equal_order[1] == '6' and max(ours) < 0.01 * theirs
    assert int(by_tolerance[3].split(',')[0]) < int(by_tolerance[2].split(',')[0])
    assert rows[-1][0].startswith('total seconds') and rows[-1][2].endswith(', 1.00')


@pytest.mark.slow
def test_passive_fits_are_set_beside_plain_ones(run, files, capsys):
    assert run('passivity.networks', *files) == 0
    titles, _, row = table(capsys.readouterr().out)
    assert row[:2] == ['pair', '6'] and len(row) == len(titles) == 8
