from math import inf

import pytest

from pymor_ratfit.reductors.adaptive.decision import SUPPORTED, Failure, Standing

BUDGET, NOISE, STALLED, _ = Failure
REFINE, SETTLED = 'refine', None
ORDER = {'tolerance': 1e-10, 'error': 0.01}
TOL = {'tolerance': 0.01, 'error': 0.005, 'highest_order': False, 'lower_error': 0.02}

CASES = {
    'certain': (ORDER, {'uncertainty': 7e-4}, SETTLED),
    'uncertain': (ORDER, {'uncertainty': 9e-4}, REFINE),
    'exact': (ORDER, {'error': 1e-14, 'uncertainty': 1e-11}, SETTLED),
    'exact, but for what may be missing': (ORDER, {'error': 1e-14, 'uncertainty': 1e-9}, REFINE),
    'validation due': (ORDER, {'uncertainty': 7e-4, 'missing': inf}, REFINE),
    'validation failed': (ORDER, {'uncertainty': 0, 'missing': 9e-4}, REFINE),
    'validation passed': (ORDER, {'uncertainty': 0, 'missing': 7e-4}, SETTLED),
    'budget just enough': (ORDER, {'uncertainty': 7e-4, 'limit': BUDGET}, SETTLED),
    'budget short': (ORDER, {'uncertainty': 9e-4, 'limit': BUDGET}, BUDGET),
    'no budget to validate': (ORDER, {'uncertainty': 0, 'missing': inf, 'limit': BUDGET}, BUDGET),
    'stalled': (ORDER, {'uncertainty': 9e-4, 'limit': STALLED}, STALLED),
    'stalled, but certain': (ORDER, {'uncertainty': 7e-4, 'limit': STALLED}, SETTLED),
    'noise below the error': (ORDER, {'uncertainty': 0, 'noise': 4e-3}, SETTLED),
    'noise hides the error': (ORDER, {'uncertainty': 0, 'noise': 6e-3}, NOISE),
    'noise ended the sampling': (ORDER, {'uncertainty': 9e-4, 'limit': NOISE}, NOISE),
    'tol met': (TOL, {'uncertainty': 3e-4}, SETTLED),
    'tol met, error uncertain': (TOL, {'uncertainty': 5e-4}, REFINE),
    'tol met narrowly': (TOL, {'uncertainty': 3e-4, 'error': 0.0099}, REFINE),
    'tol nearly met below': (TOL, {'uncertainty': 3e-4, 'lower_error': 0.0101}, REFINE),
    'too close to call': (TOL, {'uncertainty': 9e-6, 'error': 0.01}, SETTLED),
    'no budget to call it': (TOL, {'uncertainty': 3e-4, 'error': 0.0099, 'limit': BUDGET}, SETTLED),
    'ready to search the orders': (TOL, {'uncertainty': 7e-4, 'lower_error': None}, SETTLED),
    'stalled, tol met all the same': (TOL, {'uncertainty': 2e-3, 'limit': STALLED}, SETTLED),
    'stalled, tol in question': (TOL, {'uncertainty': 3e-3, 'limit': STALLED}, STALLED),
    'tol below the noise': (TOL, {'uncertainty': 0, 'noise': 0.01, 'error': 0.015}, NOISE),
}


def decide(uncertainty, missing=0.0, noise=0.0, limit=None, **facts):
    aim = max(facts['tolerance'], noise / SUPPORTED)
    standing, doubt = Standing(aim=aim, closest_call=2e-3, **facts), max(uncertainty, missing)
    if doubt > standing.accuracy and not limit:
        return REFINE
    return standing.failure(max(uncertainty, noise), doubt <= standing.least_accuracy, limit)


@pytest.mark.parametrize(('request_', 'facts', 'expected'), CASES.values(), ids=CASES)
@pytest.mark.parametrize('unit', [1.0, 2.0**-40])
def test_the_decision(request_, facts, expected, unit):
    sizes = 'error', 'tolerance', 'uncertainty', 'noise', 'missing', 'lower_error'
    facts = {k: x * unit if k in sizes and x else x for k, x in (request_ | facts).items()}
    assert decide(norm=unit, **facts) is expected
