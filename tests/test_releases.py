"""What earlier releases have documented and written must go on working."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from pymor.models.iosys import LTIModel

from pymor_ratfit import ProjectedH2Reductor, Samples, h2_error
from pymor_ratfit.sampling.solvers import superlu
from tests.support import heat_matrices
from tests.test_docs import ROOT, examples, run_examples

RELEASES = 'f1ea4eb', '3f79604'
DATA = Path(__file__).parent / 'data'


def git(*arguments):
    """What git prints, or `None` if it is missing or fails."""
    if shutil.which('git') is None:
        return None
    result = subprocess.run(['git', *arguments], cwd=ROOT, capture_output=True, encoding='utf-8')
    return None if result.returncode else result.stdout


def released_pages():
    """Yield the release and path of each page, and a skip for a release that cannot be read."""
    for release in RELEASES:
        if listing := git('ls-tree', '--name-only', release, 'README.md', 'docs/'):
            yield from ((release, path) for path in listing.splitlines() if path.endswith('.md'))
        else:
            reason = f'needs git, and a clone that holds the commit {release}'
            yield pytest.param(release, None, marks=pytest.mark.skip(reason=reason))


def unpadded(page, text=None):
    return [(language, code.strip()) for language, code in examples(page, text)]


@pytest.mark.slow
@pytest.mark.parametrize(('release', 'path'), list(released_pages()))
def test_the_examples_of_a_release_run_unchanged(release, path, tmp_path, monkeypatch):
    page, text = ROOT / path, git('show', f'{release}:{path}')
    if page.exists() and unpadded(page, text) == unpadded(page):
        return  # test_docs.py runs these
    monkeypatch.chdir(tmp_path)
    run_examples(examples(page, text), f'{release}:{path}')


@pytest.mark.parametrize('path', sorted(DATA.glob('samples_*.npz')), ids=lambda path: path.name)
def test_a_samples_file_opens_whole(path):
    samples = Samples.load(path)
    with np.load(path) as file:
        for name in set(file) - {'format_version', 'contents', 'has_derivatives'}:
            group, _, key = name.partition('/')
            found = getattr(samples, group)
            np.testing.assert_array_equal(found[key] if key else found, file[name])


def test_a_released_projection_resumes_without_a_factorization(monkeypatch):
    """The file is from 3f79604, after `reduce(4)` with `projection=True`."""
    a, b, c, e = heat_matrices(1200)
    fom = LTIModel.from_matrices(a, b, c, E=e)
    samples = Samples.load(DATA / 'samples_v2_projection.npz')
    assert len(samples.projection['inputs']) == 19
    calls, splu = [], superlu.splu
    monkeypatch.setattr(superlu, 'splu', lambda *x, **k: calls.append(None) or splu(*x, **k))
    reductor = ProjectedH2Reductor(fom, samples=samples)
    rom = reductor.reduce(4)
    assert reductor.converged and not calls and len(reductor.samples) == len(samples)
    fresh = ProjectedH2Reductor(fom, projection=True).reduce(4)
    assert calls
    assert (error := h2_error(fom, rom)) <= 1.01 * h2_error(fom, fresh)
    assert reductor.error_estimate == pytest.approx(error, rel=0.05)
