import sys

import pytest
from matplotlib.image import imread
from pymor.reductors.bt import BTReductor

from tests.support import random_model, slycot_error, table

pytestmark = pytest.mark.slow


@pytest.fixture
def benchmark(run, tmp_path, capsys):
    random_model(24, 3, 3).to_mat_file(tmp_path / 'iss.mat')
    targets = tmp_path / 'targets.csv'
    targets.write_text('model,channel,order,best_peer,best_known\niss,0:1,4,1,1\niss,all,6,1,1\n')

    def rows(part):
        options = '--size', 0.05, '--large', 'iss', '--plot', tmp_path / 'plot.png'
        run(part, '--models', tmp_path, '--case-targets', targets, *options)
        return table(capsys.readouterr().out)[2:]

    return rows


def test_cases_are_tabulated_and_drawn(benchmark, tmp_path):
    rows = benchmark('cases')
    assert [row[0] for row in rows[:2]] == ['iss 0:1, 4', 'iss all, 6']
    assert all(float(row[6]) <= 1.01 and 0.8 < float(row[8]) < 1.25 for row in rows[:2])
    cells = {row[0]: row[1:] for row in rows}
    figures = {name: row[0].split()[0] for name, row in cells.items() if len(row) == 1}
    for name, expected in {
        'worst error / best peer': max(float(row[6]) for row in rows[:2]),
        'geometric mean of error / best known': float(rows[2][7]),
        "shifts / IRKA's": int(cells['ph2'][0]) / int(cells['irka'][0]),
        'verified': sum(row[9] == 'yes' for row in rows[:2]),
    }.items():
        assert float(figures[name]) == pytest.approx(expected, abs=1e-3)
    assert imread(tmp_path / 'plot.png').std() > 0


def test_the_built_in_cases_need_no_targets_and_pass_over_missing_files(run, tmp_path, capsys):
    random_model(12).to_mat_file(tmp_path / 'heat-cont.mat')
    options = '--peers', 'irka_from_bt', '--only', 'heat-cont', 'iss', '--plot', tmp_path / 'x.png'
    run('sources', 'cases', 'estimates', '--models', tmp_path, *options)
    output = capsys.readouterr()
    rows = {row[0]: row[1:] for row in table(output.out)}
    assert (rows['heat-cont.mat'][-1], rows['iss.mat'][-1]) == ('differs', 'missing')
    assert all(float(rows[f'heat-cont all, {order}'][3]) <= 1.01 for order in (2, 5, 8))
    assert output.err.count('Left out for want of iss.mat') == 2


def test_estimates_cover_nine_channels(benchmark):
    rows = benchmark('estimates')
    assert len(rows) == 9 and all(0.8 < float(row[1]) <= float(row[2]) < 1.25 for row in rows)


def test_generated_models_cover_five_families(benchmark):
    rows = benchmark('generated')
    assert len(rows) == 5 and all(float(row[3]) <= 1.01 for row in rows)


def test_sweeps_end_at_each_models_largest_order(benchmark):
    rows = benchmark('sweeps')
    assert [row[:2] for row in rows] == [['iss 0:1', '2, 4, ..., 4'], ['iss all', '2, 4, ..., 6']]
    assert all(float(row[4]) == pytest.approx(int(row[2]) / int(row[3]), abs=0.01) for row in rows)


def test_tolerances_are_met(benchmark):
    rows = benchmark('tolerances')
    assert len(rows) == 2 and all(float(row[4]) <= 1 for row in rows)


@pytest.mark.skipif(sys.platform != 'linux', reason='peak memory is read from /proc')
def test_large_models_are_measured(benchmark):
    fom = random_model(24, 3, 3)
    peers = slycot_error(fom, BTReductor(fom).reduce(20))
    for row in (rows := benchmark('rail')):
        assert float(row[10]) == pytest.approx(peers, rel=1e-3) and float(row[9]) <= 1.001 * peers
        assert all(50 < int(megabytes) < 2000 for megabytes in row[7:9])
    settings = ['one thread', 'one thread, BT with our solver', 'default threads']
    assert [row[1] for row in rows] == settings


@pytest.mark.skipif(sys.platform != 'linux', reason='peak memory is read from /proc')
def test_ports_are_measured(benchmark):
    rows = benchmark('ports')
    assert [row[1] for row in rows] == ['1 x 1', '1 x 1', '10 x 1', '1 x 1', '2 x 2']
    assert all(int(row[2]) > 0 for row in rows)


def test_a_pool_takes_the_same_shifts(benchmark, ipython_home):
    serial, parallel = benchmark('parallel')
    assert serial[1:3] == parallel[1:3]
