import numpy as np
import pytest
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor

from demos.benchmarks.peers.bands import band_limited_truncation
from tests.support import random_model, slycot_error, table

pytestmark = pytest.mark.slow


@pytest.fixture
def rows(run, tmp_path, capsys):
    random_model(16).to_mat_file(tmp_path / 'beam.mat')

    def rows(part, *options):
        run(f'bands.{part}', '--models', tmp_path, *options, '--only', 'beam')
        return table(capsys.readouterr().out)[2:]

    return rows


def test_the_peers_are_run_and_an_unstable_one_of_another_run_does_not_count(rows, tmp_path):
    targets = tmp_path / 'targets.csv'
    targets.write_text(
        'model,channel,low,high,order,band_bt,band_bt_stable\nbeam,all,1,3,2,1e-9,False\n'
    )
    (row,) = rows('peers', '--band-targets', targets)
    best = min(float(x) for x in row[2:4] if x != 'unstable')
    assert float(row[-1]) == pytest.approx(float(row[4]) / best, abs=1e-3)
    assert float(row[-1]) <= 1.05


def test_an_unstable_peer_of_this_run_does_not_count(rows, monkeypatch, tmp_path):
    targets = tmp_path / 'targets.csv'
    targets.write_text('model,channel,low,high,order\nbeam,all,1,3,2\n')
    unstable = LTIModel.from_matrices(np.eye(1), np.eye(1), np.eye(1))
    monkeypatch.setattr(
        'demos.benchmarks.parts.bands.band_limited_truncation', lambda *arguments: unstable
    )
    (row,) = rows('peers', '--band-targets', targets)
    assert row[2] == 'unstable'
    assert float(row[-1]) == pytest.approx(float(row[4]) / float(row[3]), abs=1e-3)


def test_band_limited_truncation_on_a_wide_band_is_balanced_truncation():
    fom = random_model(12, 2, 2, damping=0.5)
    limited, plain = band_limited_truncation(fom, 4, (0, np.inf)), BTReductor(fom).reduce(4)
    assert slycot_error(plain, limited) < 1e-4


def test_enns_truncation_is_beaten(rows):
    ratios = [float(row[-1]) for row in rows('filters')]
    assert len(ratios) == 3 and max(ratios) <= 1


def test_the_constrained_error_lies_between_the_plain_and_the_refitted_one(rows):
    found = rows('steady_state')
    assert len(found) == 2
    for row in found:
        assert float(row[1]) <= float(row[4]) <= float(row[3]) and float(row[-1]) < 1e-12
