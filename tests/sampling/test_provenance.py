"""A changed model never takes old samples, and the same model always does."""

import numpy as np
import pytest
import scipy.sparse as sps
from hypothesis import given
from hypothesis import strategies as st
from pymor.bindings.scipy import ScipyLGMRESSolver
from pymor.models.iosys import LTIModel

from demos.benchmarks.models.solids import chip
from pymor_ratfit import ProjectedH2Reductor, Samples, VFReductor
from pymor_ratfit.sampling import provenance
from pymor_ratfit.sampling.response import Response
from pymor_ratfit.sampling.sampler import Sampler
from tests.support import black_box, heat_matrices, random_matrices, random_model

POINTS = np.geomspace(1, 1e4, 5) * (1 + 1j)


def rod(penalty, unit, change=None, factor=1.0):
    a, b, c, e = heat_matrices(30)
    matrices = [a.tolil(), b, c, (unit * e).tolil()]
    matrices[0][0, 0] -= penalty
    if change is not None:
        matrices[change][[(6, 6), (3, 0), (0, 9), (6, 6)][change]] *= factor
    a, b, c, e = matrices
    return LTIModel.from_matrices(a.tocsc(), b, c, E=e.tocsc())


def samples_of(model, points=POINTS):
    sampler = Sampler(Response.of(model))
    sampler.sample(points)
    return sampler.samples


@given(
    penalty=st.integers(0, 30),
    unit=st.integers(-15, 6),
    which=st.integers(0, 3),
    change=st.integers(-5, 0),
    release=st.sampled_from([1, 2]),
)
def test_any_change_is_noticed_beside_any_other_entries(penalty, unit, which, change, release):
    scales = 10.0**penalty, 10.0**unit
    samples = samples_of(rod(*scales), POINTS / scales[1])
    if release == 1:  # whose fingerprint was a list of products
        samples = samples.with_(fingerprint=np.ones(9))
    assert len(ProjectedH2Reductor(rod(*scales), samples=samples).samples) == len(POINTS)
    with pytest.raises(ValueError, match='another model'):
        ProjectedH2Reductor(rod(*scales, which, 1 + 10.0**change), samples=samples)


def test_the_same_model_in_another_form_takes_them():
    a, b, c, _, e = (fom := chip(4)).to_matrices()
    order = np.random.default_rng(0).permutation(len(b))
    for other in (
        LTIModel.from_matrices(a.toarray(), b, c, E=e.toarray()),
        LTIModel.from_matrices(sps.csr_matrix(a / 3), b / 3, c, E=e / 3),
        LTIModel.from_matrices(a[order][:, order], b[order], c[:, order], E=e[order][:, order]),
        LTIModel.from_matrices(a * (1 + 1e-15), b, c, E=e).with_(
            shifted_system_solver=ScipyLGMRESSolver(tol=1e-6)
        ),
    ):
        assert provenance.find_difference(samples_of(fom), Response.of(other)) is None


def test_a_noisy_black_box_takes_its_own_samples_and_no_others():
    a, b, c = random_matrices(10)
    samples = samples_of(box := black_box(a, b, c, noise=1e-3))
    assert provenance.find_difference(samples, Response.of(box)) is None
    assert provenance.find_difference(samples, Response.of(black_box(a, 2 * b, c, noise=1e-3)))


def test_a_slight_change_of_a_black_box_gets_a_warning(monkeypatch):
    a, b, c = random_matrices(10)
    monkeypatch.setattr(provenance._logger, 'warning', (messages := []).append)
    ProjectedH2Reductor(black_box(a, b * (1 + 1e-6), c), samples=samples_of(black_box(a, b, c)))
    assert 'differ from the model by 1.0e-06' in messages[0]


def test_nothing_leaves_a_checkpoint_and_nothing_in_it_costs(tmp_path):
    fom, path, grid = random_model(30), tmp_path / 'kept.npz', 1j * np.geomspace(0.01, 100, 30)
    VFReductor(grid, fom, checkpoint=path).reduce(4)
    fresh, resumed = ProjectedH2Reductor(fom), ProjectedH2Reductor(fom, checkpoint=path)
    fresh.reduce(6), resumed.reduce(6)
    assert len(resumed.samples) <= len(grid) + len(fresh.samples)
    before = Samples.load(path)
    VFReductor(1.1 * grid, fom, checkpoint=path).reduce(4)
    after = Samples.load(path)
    for name in 'points', 'values', 'derivatives', 'has_derivative', 'roles':
        np.testing.assert_array_equal(getattr(after, name)[: len(before)], getattr(before, name))
    assert after.has_derivative.sum() == len(fresh.samples) and 'given' in after.roles
