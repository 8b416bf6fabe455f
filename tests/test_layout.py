import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / 'pymor_ratfit'
LAYERS = ['rational', 'reductors', 'study', 'cli']


def imports(layer):
    for path in (PACKAGE / layer).rglob('*.py'):
        for node in ast.walk(ast.parse(path.read_text(encoding='utf-8'))):
            if isinstance(node, ast.ImportFrom):
                yield from (f'{node.module}.{alias.name}'.split('.') for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name.split('.') for alias in node.names)


@pytest.mark.parametrize('layer', LAYERS)
def test_imports_run_one_way(layer):
    used = {name[1] for name in imports(layer) if name[0] == 'pymor_ratfit'}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_the_fitters_do_without_pymor():
    assert 'pymor' not in {name[0] for name in imports('rational')}
