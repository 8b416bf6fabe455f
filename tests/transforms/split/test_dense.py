import numpy as np
import pytest
import scipy.linalg as spla
from hypothesis import given, settings
from hypothesis import strategies as st
from pymor.models.iosys import LTIModel, SecondOrderModel

from demos.benchmarks.models.stiff import rod
from pymor_ratfit import read_model
from pymor_ratfit.rational.forms.laurent import descriptor_matrices
from pymor_ratfit.rational.forms.state_space import StateSpace
from pymor_ratfit.transforms.split.dense import adds_up, dense_descriptor, split_dense, split_poles
from pymor_ratfit.transforms.split.descriptor import Descriptor
from pymor_ratfit.transforms.transform import Transform
from tests.support import model_path, random_matrices
from tests.transforms.split.support import CASES, CHAIN, TURN, evaluate, parts


def disguise(model, seed, standard, decades, unit):
    """The model in other coordinates and units, with s times `unit` in place of s."""
    rng = np.random.default_rng(seed)
    a, b, c, _, e = model.to_matrices(format='dense')
    left, right = np.linalg.qr(rng.normal(size=(2, *a.shape)))[0]
    right = right * np.geomspace(1, 30, len(a)) @ left * 10 ** rng.uniform(0, decades, len(a))
    if standard and e is None:
        inverse = np.linalg.inv(right)
        return Descriptor(unit * inverse @ a @ right, unit * inverse @ b, c @ right, np.eye(len(a)))
    left = left * 10 ** rng.uniform(0, decades, (len(a), 1))
    e = np.eye(len(a)) if e is None else e
    return Descriptor(left @ a @ right, left @ b, c @ right, left @ e @ right / unit)


@settings(max_examples=40)
@given(
    case=st.sampled_from(CASES),
    seed=st.integers(0, 999),
    standard=st.booleans(),
    decades=st.sampled_from([0, 8]),
    unit=st.sampled_from([1e-7, 1, 1e11]),
)
def test_coordinates_and_units_do_not_matter(case, seed, standard, decades, unit):
    stable, kept, order = parts(*case, seed=seed)
    discrete = case[1] > 0
    unit = 1 if discrete else unit
    found = split_dense(disguise(stable + kept, seed, standard, decades, unit), discrete)
    points = discrete + np.logspace(-1, 2, 4) * np.exp(1j)
    model = Transform(found[1].d.shape, case[1]).realize(found[1], stable=False)
    assert (len(found[0].a), model.order) == (stable.order, order)
    for ours, theirs in (found[0](unit * points), stable), (evaluate(model, unit * points), kept):
        theirs = evaluate(theirs, points)
        assert np.linalg.norm(ours - theirs) <= 1e-7 * np.linalg.norm(theirs)


@pytest.mark.parametrize(('friction', 'order'), [(0, 2), (1e-3, 1)])
def test_a_free_chain_of_masses(friction, order):
    n, spring = 40, 1e9
    difference = np.diff(np.eye(n), axis=0)
    k, m = spring * difference.T @ difference, np.diag(np.linspace(1, 3, n))
    ports = np.eye(n)[:, [0, 7]]
    fom = SecondOrderModel.from_matrices(m, 1e-6 * k + friction * m, k, ports, ports.T)
    stable, kept = split_dense(dense_descriptor(fom), False)
    assert (len(stable.a), len(kept.a)) == (2 * n - order, order)
    assert not kept.poles.any()
    expected = 1 / m.sum() / (friction or 1)  # R / s^2, or R / (friction s)
    assert kept(np.ones(1))[0] == pytest.approx(
        np.full((2, 2), expected), rel=1e-3 * friction + 1e-10
    )


@pytest.mark.parametrize(
    ('a', 'e'),
    [
        (-np.diag(np.logspace(-8, 8, 9)), None),
        (-np.eye(9), np.diag(np.logspace(-8, 8, 9))),
        (np.eye(9, k=1) + np.eye(9, k=-1) - np.diag([1e30, *[2] * 8]), 2 * np.eye(9)),
        (np.eye(9, k=1) - np.eye(9), None),
        (spla.companion(np.poly(-np.logspace(0, 4, 9))), None),
    ],
)
def test_nothing_is_kept_of_stiff_stable_models(a, e):
    fom = LTIModel.from_matrices(a, np.ones((9, 1)), np.ones((1, 9)), None, e)
    kept = split_dense(dense_descriptor(fom), False)[1]
    assert not len(kept.a)
    assert not kept.polynomial


def test_unstable_modes_that_the_ports_miss_take_no_states():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    a = rotation @ np.diag([-1.0, 2, 2, 3, 0]) @ rotation.T
    b, c = rotation @ [[1], [1], [1], [0], [1]], [[1, 1, 1, 1, 0]] @ rotation.T
    kept = split_dense(Descriptor(a, b, c, np.eye(5)), False)[1]
    assert kept.poles == pytest.approx([2])


def test_a_singular_pencil_is_refused():
    singular = np.diag([1.0, 0])
    with pytest.raises(ValueError, match='singular at every s'):
        split_dense(Descriptor(-singular, np.ones((2, 1)), np.ones((1, 2)), singular), False)


def rotated(matrix, seed=0):
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=matrix.shape)).Q
    return rotation @ matrix @ rotation.T


def one_port(a, e=None, b=None):
    """The model whose output adds up all states, and whose input drives them all by default."""
    ones = np.ones((len(a), 1))
    return Descriptor(a, ones if b is None else b, ones.T, np.eye(len(a)) if e is None else e)


def counts(model):
    """The stable states, the kept ones, and the degree of the polynomial."""
    stable, kept = split_dense(model, False)
    return len(stable.a), len(kept.a), len(kept.polynomial)


def penalized(penalty):
    return np.eye(9, k=1) + np.eye(9, k=-1) - np.diag([penalty, *[2] * 8])


HARD = {
    'a damping that cannot be told from none': (one_port(TURN - 1e-12 * np.eye(2)), (0, 2, 0)),
    'a double undamped pair': (
        one_port(rotated(np.kron(np.eye(2), TURN) + np.kron(CHAIN, np.eye(2)))),
        (0, 4, 0),
    ),
    'one very fast pole': (one_port(-np.diag([1, 2, 3, 1e20])), (4, 0, 0)),
    'a penalty': (one_port(penalized(1e20)), (9, 0, 0)),
    'rates that go on down to round-off': (
        one_port(-rotated(np.diag(np.logspace(0, 14, 9)))),
        (9, 0, 0),
    ),
    'a weak unstable pole beside a fast one': (
        one_port(np.diag([1e-4, -1e-4, -1e8]), b=np.array([[1e-7], [1], [1]])),
        (2, 1, 0),
    ),
}


@pytest.mark.parametrize('name', HARD)
def test_what_is_kept_near_round_off(name):
    model, expected = HARD[name]
    assert counts(model) == expected


def test_masses_that_fade_into_round_off_give_no_unstable_poles():
    assert counts(one_port(-np.eye(25), rotated(np.diag(np.logspace(0, -24, 25)))))[1] == 0


@pytest.mark.parametrize('seed', range(6))
def test_round_off_from_a_fast_pole_does_not_damp_a_slow_one(seed):
    assert counts(one_port(rotated(spla.block_diag(TURN, -1, -5e7), seed))) == (2, 2, 0)


def test_a_missed_mode_beside_a_stable_one_takes_no_state():
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4))).Q
    a = rotation @ np.diag([-1e-4, 1e-4, -100, 5]) @ rotation.T
    assert counts(one_port(a, b=rotation @ [[1.0], [0], [1], [1]])) == (2, 1, 0)


def test_what_an_input_reaches_is_judged_against_all_that_it_drives():
    a, c, d = np.diag([2.0, 3, -1]), np.ones((1, 3)), np.zeros((1, 2))
    for b, poles in ([[1, 0], [0, 1e-17], [1, 0]], [2, 3]), ([[1e-17, 0], [0, 1e-17], [1, 1]], []):
        kept = split_poles(StateSpace(a, np.array(b), c, d), False)[1]
        assert np.sort(kept.poles.real) == pytest.approx(poles)


def test_poles_are_split_in_any_units_of_the_states():
    a, b, c = random_matrices(6)
    a, d, units, s = a + 0.2 * np.eye(6), np.zeros((1, 1)), np.logspace(0, 12, 6), np.array([1j])
    scaled = StateSpace(a * units / units[:, None], b / units[:, None], c * units, d)
    stable, kept = split_poles(scaled, False)
    assert stable(s) + kept(s) == pytest.approx(StateSpace(a, b, c, d)(s), rel=1e-10)


def test_a_row_of_round_off_in_a_projection_is_a_rigid_mode():
    noise = 1e-12 * np.random.default_rng(0).normal(size=(4, 4))
    k, ports = np.diag([0, 1, 1e2, 1e4]) + noise + noise.T, np.ones((4, 1))
    fom = SecondOrderModel.from_matrices(np.eye(4), 0.01 * k, k, ports, ports.T)
    assert split_dense(dense_descriptor(fom, 1e-15), False)[1].poles.tolist() == [0, 0]


def test_a_second_order_model_on_any_scale_of_time():
    difference, ports = np.diff(np.eye(6), axis=0), np.eye(6, 1)
    for w in 1e-15, 1e15:
        k, m = w**2 * difference.T @ difference, np.diag(np.geomspace(1, 100, 6))
        fom = SecondOrderModel.from_matrices(m, 0.02 / w * k, k, ports, ports.T)
        assert counts(dense_descriptor(fom)) == (10, 2, 0)


def test_round_off_in_an_empty_row_of_e_is_no_pole():
    e = spla.block_diag([[1, -1], [-1, 1]], 1e-30, [[2, -2], [-2, 2]], 1e-30)
    assert counts(one_port(penalized(3)[:6, :6], e)) == (2, 0, 0)


def test_constraints_leave_no_polynomial_of_round_off():
    k, zero = -penalized(2)[:4, :4], np.zeros((4, 4))
    for seed in range(100):
        g = np.random.default_rng(seed).normal(size=(1, 4))
        a = np.block([[zero, np.eye(4), 0 * g.T], [-k, -0.05 * k, g.T], [g, np.zeros((1, 5))]])
        rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=a.shape)).Q
        a, e = (rotation @ x @ rotation.T for x in (a, np.diag([1.0] * 8 + [0])))
        assert counts(Descriptor(a, rotation[:, 4:5], rotation[:, 1:2].T, e)) == (6, 0, 0)


def test_a_penalty_in_the_input_costs_the_slow_poles_no_digits():
    model, s = dense_descriptor(rod(1e20, driven_end=True, nodes=30)), np.array([10j])
    assert sum(x(s) for x in split_dense(model, False))[0] == pytest.approx(model(s[0]), rel=1e-5)


def test_parts_with_a_wrong_rank_do_not_add_up():
    model = one_port(np.diag([-1.0, -10, 0]))
    stable, kept = split_dense(model, False)
    assert adds_up(model, stable, kept, False)
    assert not adds_up(model, stable, StateSpace.constant(kept.d), False)


@pytest.mark.slow
def test_the_circuit_mna1_adds_up_at_all_frequencies():
    model = dense_descriptor(read_model(model_path('mna1')))
    stable, kept = split_dense(model, False)
    assert len(descriptor_matrices(kept)[0]) == 14
    points, exact = 1j * np.logspace(6, 18, 4), model.equilibrated()
    for s, value in zip(points, stable(points) + kept(points), strict=True):
        assert np.linalg.norm(value - exact(s)) <= 1e-6 * np.linalg.norm(value)
