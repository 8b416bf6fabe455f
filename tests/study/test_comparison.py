import csv
import io
import logging
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pymor.bindings.scipy
import pytest
import scipy.signal as signal
import scipy.sparse as sps
from pymor.models.examples import transfer_function_delay_example
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from pymor.reductors.bt import BTReductor
from pymor.reductors.h2 import IRKAReductor
from pymor.solvers.interface import Solver

from pymor_ratfit import ProjectedH2Reductor, compare
from pymor_ratfit.sampling.response import Response
from tests.support import black_box, model_path, random_model, standard_form

LAG = LTIModel.from_matrices(-np.eye(1), np.eye(1), np.eye(1))


def heat(order, inputs=1, **options):
    a = sps.diags([1.0, -2.5, 1.0], [-1, 0, 1], shape=(order, order), format='csc')
    return LTIModel.from_matrices(a, np.eye(order, inputs), np.eye(1, order, 2), **options)


def chain():
    k = -heat(8).A.matrix
    return SecondOrderModel.from_matrices(0 * k + sps.identity(8), k / 5, k, np.eye(8, 1), k[:1])


def truncation(fom, order):
    return BTReductor(fom).reduce(order)


def only_row(fom, method, order=2, **options):
    (row,) = compare(fom, [order], [method], **options).rows
    return row


@pytest.fixture
def factorizations(monkeypatch):
    """The diagonal entry, which tells the shift, of each matrix that SuperLU has factored."""
    calls, splu = [], pymor.bindings.scipy.splu

    def counted(matrix, **options):
        calls.append(matrix[0, 0])
        return splu(matrix, **options)

    monkeypatch.setattr(pymor.bindings.scipy, 'splu', counted)
    return calls


def test_rows_hold_the_errors_that_slycot_finds():
    fom = random_model(12, 2, 2, damping=1.0)
    rows = compare(fom, np.array([2, 4])).rows
    assert [(row.method, row.order) for row in rows] == [
        (method, order) for method in ('ph2', 'irka', 'bt') for order in (2, 4)
    ]
    for row in rows:
        assert (row.stable, row.failure, row.rom.order) == (True, None, row.order)
        assert row.h2_error == pytest.approx((fom - row.rom).h2_norm() / fom.h2_norm(), rel=1e-5)


@pytest.mark.parametrize('fom', [heat(30), heat(30, inputs=3), chain()])
def test_shifts_agree_with_the_reductors_own_records(fom):
    ours = ProjectedH2Reductor(fom)
    ours.reduce(2)
    irka = IRKAReductor(fom if isinstance(fom, LTIModel) else fom.to_lti())
    irka.reduce(2)
    solved = np.concatenate(irka.sigma_list[:-1])
    assert only_row(fom, 'ph2').shifts == len(ours.samples)
    assert only_row(fom, 'irka').shifts == np.count_nonzero(solved.imag >= 0)


def test_irka_on_a_public_model():
    row = only_row(LTIModel.from_mat_file(model_path('heat-cont')), 'irka', 5)
    assert row.h2_error == pytest.approx(7.35920e-4, rel=1e-5)
    assert row.shifts == 41


def test_balanced_truncation_has_shifts_only_with_adi(factorizations):
    dense = compare(heat(30), [2], 'bt')
    assert dense.rows[0].shifts == 0
    assert '0 shifts: no shifted solve' in str(dense)
    factorizations.clear()
    truncation(heat(1200), 2)
    expected = len(set(factorizations))
    assert only_row(heat(1200), 'bt').shifts == expected > 0


@pytest.mark.parametrize('fom', [heat(30), chain(), transfer_function_delay_example()])
def test_a_shift_counts_once_with_its_conjugate_its_derivative_and_in_any_thread(fom):
    def method(fom, order):
        tf = getattr(fom, 'transfer_function', fom)
        with ThreadPoolExecutor(2) as threads:
            list(threads.map(tf.tf, [2.0, 1 + 1j, 1 - (1 + 1e-15) * 1j, 3 - 2j, 2.0]))
        tf.eval_dtf(1 + 1j)
        LAG.transfer_function.tf(7.0)
        return LAG

    assert only_row(fom, method).shifts == 3


def test_a_models_own_solver_is_used_and_counted():
    shifts = []

    class Own(Solver):
        def _solve(self, operator, V, mu, initial_guess):
            if operator.parametric:  # the measurement's own solves come assembled
                shifts.append(mu['s'].item())
            return operator.with_(solver=None).apply_inverse(V, mu=mu), {}

    def method(fom, order):
        fom.transfer_function.freq_resp(np.array([1.0, 2.0, 3.0]))
        return LAG

    assert only_row(heat(30, shifted_system_solver=Own()), method).shifts == 3
    assert shifts == [1j, 2j, 3j]


def test_no_run_profits_from_cached_work(factorizations):
    def method(fom, order):
        fom.transfer_function.eval_tf(1j)
        fom.A.apply_inverse(fom.B.as_range_array())
        return LAG

    fom = heat(30)
    method(fom, 1)
    assert [row.shifts for row in compare(fom, [1, 2], [method, method]).rows] == [2] * 4
    assert factorizations == [2.5 + 1j, -2.5] * 5


def test_failures_become_rows_and_leave_pymor_as_it_was():
    def broken(fom, order):
        fom.transfer_function.eval_tf(1.0)
        raise RuntimeError('no\nluck')

    solve = Solver.solve
    methods = {
        'broken': broken,
        'unstable': lambda fom, order: LAG.with_(A=-LAG.A),
        'offset': lambda fom, order: LAG.with_(D=LAG.B),
        'nothing': lambda fom, order: None,
        'fine': 'bt',
    }
    study = compare(heat(30), 2, methods)
    assert [row.stable for row in study.rows] == [False, False, True, False, True]
    assert [row.h2_error for row in study.rows[:4]] == [np.inf] * 4
    causes = ['RuntimeError: no luck', 'unstable', 'D of', 'not NoneType']
    for row, cause in zip(study.rows[:4], causes, strict=True):
        assert cause in row.failure
        assert row.failure in str(study)
    assert study.rows[0].shifts == 1
    assert Solver.solve is solve
    assert logging.root.manager.disable == logging.NOTSET


def test_peers_say_which_models_they_cannot_take():
    assert 'state-space' in only_row(transfer_function_delay_example(), 'bt').failure
    discrete = LTIModel.from_matrices(np.diag([0.1, 0.5, 0.9]), np.ones((3, 1)), np.ones((1, 3)))
    assert 'continuous-time' in only_row(discrete.with_(sampling_time=1), 'irka').failure
    assert 'order below' in only_row(heat(5), 'bt', 5).failure


def test_tfirka_is_not_held_back_by_d():
    plain, offset = (only_row(heat(30, D=d), 'tfirka') for d in (None, np.eye(1)))
    assert offset.h2_error == pytest.approx(plain.h2_error, rel=1e-6)


def test_methods_get_the_model_at_mu():
    fom = heat(30)
    parametric = fom.with_(A=fom.A * ProjectionParameterFunctional('rate') - fom.E)
    fixed = fom.with_(A=NumpyMatrixOperator(3 * fom.A.matrix - sps.identity(30)))
    methods = ['ph2', 'irka', 'tfirka', truncation]
    ours, theirs = compare(parametric, 2, methods, mu=3), compare(fixed, 2, methods)
    for row, expected in zip(ours.rows, theirs.rows, strict=True):
        assert row.failure is None
        assert row.h2_error == pytest.approx(expected.h2_error, rel=1e-4)


@pytest.mark.parametrize('step', [0, 0.1])
def test_peak_and_steady_state_errors_against_pymor(step):
    fom = random_model(12, 2, 3, damping=0.02).with_(D=NumpyMatrixOperator(np.ones((2, 3))))
    fom = fom.to_discrete(step) if step else fom
    row = only_row(fom, 'bt', 6)
    gain, error = (x.transfer_function.eval_tf(1.0 * bool(step)) for x in (fom, fom - row.rom))
    assert row.hinf_error == pytest.approx((fom - row.rom).hinf_norm() / fom.hinf_norm(), rel=1e-4)
    assert row.dc_error == pytest.approx(np.linalg.norm(error, 2) / np.linalg.norm(gain, 2))
    box = black_box(*standard_form(fom), fom.to_matrices()[3], sampling_time=step)
    assert only_row(box, lambda *_: row.rom).hinf_error == pytest.approx(row.hinf_error, rel=1e-3)


def test_a_model_that_blocks_the_steady_state_has_no_error_there():
    study = compare(signal.lti([1, 0], [1, 6, 11, 6]), 2, 'bt')
    assert study.rows[0].dc_error is None
    assert str(study).splitlines()[2].split()[4] == '-'


def test_errors_in_a_band_and_with_weights():
    fom = signal.lti([2, 11], [1, 11, 10])  # 1/(s + 1) + 1/(s + 10)
    study = compare(fom, 1, lambda *_: LAG, band=(2, 5), output_weight=signal.lti([1, 0], [1, 1]))
    s = 1j * np.linspace(2, 5, 3001)
    error, whole = (np.abs(x * s / (s + 1)) for x in (1 / (s + 10), 1 / (s + 1) + 1 / (s + 10)))
    assert study.rows[0].hinf_error == pytest.approx(error.max() / whole.max(), rel=1e-5)
    assert study.rows[0].h2_error == pytest.approx(np.sqrt(error @ error / (whole @ whole)), 1e-3)
    assert 'weighted, on the band 2 to 5' in str(study)


def test_factorizations_are_counted_where_they_can_be_seen(factorizations):
    assert only_row(heat(30), 'irka').factorizations == len(factorizations) > 0
    assert only_row(heat(30), 'bt').factorizations == 0
    assert only_row(transfer_function_delay_example(), 'ph2').factorizations is None


@pytest.mark.slow
def test_peers_solve_a_mesh_as_the_adaptive_reductor_does(factorizations):
    line = -heat(14).A.matrix
    a = -sps.kronsum(sps.kronsum(line, line), line, format='csc') - 50 * sps.identity(14**3)
    fom = LTIModel.from_matrices(a, np.eye(14**3, 1), np.eye(1, 14**3))
    for row in compare(fom, 1, ['bt', 'ph2']).rows:
        assert row.factorizations >= row.shifts > 0
    assert not factorizations  # by pyMOR's own solver


@pytest.mark.parametrize(('last', 'singular'), [(0.0, True), (1e-20, False)])
def test_balanced_truncation_is_refused_a_singular_e(last, singular):
    e = np.diag([1, 1, 1, 1, last])
    assert Response.of(heat(5, E=e)).structure.singular_mass == singular
    rotation = np.linalg.qr(np.vander(np.arange(5)))[0]
    row = only_row(heat(5, E=rotation @ np.diag([1, 1, 1, 1, 0]) @ rotation.T), 'bt')
    assert 'invertible E' in row.failure


def test_callables_are_labelled_by_name():
    methods = [truncation, partial(truncation), lambda fom, order: LAG]
    labels = [row.method for row in compare(heat(5), 1, methods).rows]
    assert labels == ['truncation', 'truncation (2)', '<lambda>']


def test_labels_stay_text_in_every_format(tmp_path):
    labels = ['a, "b"\nç', '[bold]<i>', '007', '=1+1']
    study = compare(heat(5), 1, dict.fromkeys(labels, 'bt'))
    study.to_csv(tmp_path / 'study.csv')
    with open(tmp_path / 'study.csv', newline='', encoding='utf-8') as file:
        records = list(csv.DictReader(file))
    assert [record['method'] for record in records] == [*labels[:3], "'=1+1"]
    assert [float(record['h2_error']) for record in records] == [x.h2_error for x in study.rows]
    assert '[bold]<i>' in str(study)
    assert '<td>[bold]&lt;i&gt;</td>' in study._repr_html_()


@pytest.mark.parametrize('terminal', [False, True])
def test_the_progress_bar_shows_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setenv('TERM', 'xterm')
    monkeypatch.setattr(sys, 'stderr', stream)
    compare(heat(5), 2, 'bt')
    assert ('bt, order 2' in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ('arguments', 'error', 'message'),
    [
        ((LAG, []), ValueError, 'orders must hold'),
        ((LAG, [0]), ValueError, 'orders must be a positive integer'),
        ((LAG, [1.5]), TypeError, 'orders must be a positive integer'),
        ((LAG, [1], ['IRKA']), ValueError, "methods must hold names from .*'irka'"),
        ((LAG, [1], [3]), TypeError, 'methods must hold names'),
        ((LAG, [1], []), ValueError, 'at least one method'),
        ((LAG, [1], None), TypeError, 'methods must be a sequence'),
        (('model.mat', [1]), TypeError, 'fom must be a linear pyMOR model'),
        ((LAG.with_(A=-LAG.A), [1]), ValueError, 'fom has no H2 norm'),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        compare(*arguments)
