import numpy as np
import pytest
import scipy.linalg as spla
from hypothesis import given, settings
from hypothesis import strategies as st
from pymor.models.iosys import LTIModel, SecondOrderModel

from pymor_ratfit.transforms.split.dense import dense_descriptor, split_dense
from pymor_ratfit.transforms.split.descriptor import Descriptor
from pymor_ratfit.transforms.transform import Transform
from tests.transforms.split.support import CASES, evaluate, parts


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
