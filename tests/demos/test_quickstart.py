import pytest
from matplotlib.image import imread

from tests.support import random_model


@pytest.mark.parametrize('arguments', [pytest.param((), marks=pytest.mark.slow), ('model.mat',)])
def test_prints_the_three_methods_and_saves_a_plot(run_demo, arguments, capsys):
    random_model(12, damping=1.0).to_mat_file('model.mat')
    run_demo('quickstart.py', *arguments)
    rows = {words[0]: words for words in map(str.split, capsys.readouterr().out.splitlines()[4:7])}
    assert list(rows) == ['ph2', 'irka', 'bt']
    assert float(rows['ph2'][2]) <= 1.1 * float(rows['bt'][2])
    assert int(rows['ph2'][5]) < int(rows['irka'][5])
    assert imread('quickstart.png').std() > 0


def test_a_missing_file_ends_in_one_line(run_demo):
    with pytest.raises(SystemExit, match=r'missing\.mat: no such file'):
        run_demo('quickstart.py', 'missing.mat')
