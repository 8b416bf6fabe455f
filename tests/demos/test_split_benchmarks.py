import pytest

from tests.support import table


@pytest.mark.slow
def test_the_split_matches_the_stable_part_alone(run, capsys):
    run('splits.heat', 'splits.others', '--size', 1 / 3)
    rows = {row[0]: row for row in table(capsys.readouterr().out)}
    assert float(rows['6'][2]) <= 1.05
    assert float(rows['6'][3]) < 1e-10
    assert rows['free bracket'][4] == '4'
    assert float(rows['free bracket'][7]) <= 1e-2


@pytest.mark.slow
def test_passive_models_beat_ph_irka(run, capsys):
    assert run('passivity.hamiltonian', '--size', 0.16, '--orders', 4) == 0
    assert len(table(capsys.readouterr().out)) == 2 + 5
