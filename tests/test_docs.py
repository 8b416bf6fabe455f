"""Run the examples of the README and of the manual as a reader would: in order, page by page."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from pymor_ratfit.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / 'README.md', *sorted((ROOT / 'docs').glob('*.md'))]
COMMAND_PAGE = ROOT / 'docs' / 'command.md'
BLOCK = re.compile(r'^( *)```(\w*)\n(.*?)^\1```$', re.MULTILINE | re.DOTALL)


def examples(page, text=None):
    """Yield the language and code of each example, padded so that tracebacks name its lines.

    `text` is what the page held at another time.
    """
    text = page.read_text(encoding='utf-8') if text is None else text
    for block in BLOCK.finditer(text):
        indent, language, code = block.groups()
        if language == 'python' or (language == 'sh' and page == COMMAND_PAGE):
            padding = '\n' * text.count('\n', 0, block.start(3))
            yield language, padding + re.sub(f'(?m)^{indent}', '', code)


def commands(code):
    lines = (shlex.split(line, comments=True) for line in code.replace('\\\n', ' ').splitlines())
    return [words[1:] for words in lines if words[:1] == ['pymor-ratfit']]


def run_examples(blocks, filename):
    """Run the examples of one page in one namespace."""
    namespace = {'__name__': '__main__'}
    try:
        for language, code in blocks:
            if language == 'python':
                exec(compile(code, filename, 'exec'), namespace)
            else:
                for arguments in commands(code):
                    assert main(arguments) == 0, arguments
    finally:
        plt.close('all')


@pytest.mark.slow
@pytest.mark.parametrize('page', [x for x in PAGES if any(examples(x))], ids=lambda x: x.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(examples(page), page)


@pytest.mark.parametrize('page', PAGES, ids=lambda page: page.name)
def test_no_python_example_is_overlooked(page):
    found = sum(language == 'python' for language, _ in examples(page))
    assert found == page.read_text(encoding='utf-8').count('```py')


def test_the_command_page_shows_both_subcommands():
    shown = [commands(code) for language, code in examples(COMMAND_PAGE) if language == 'sh']
    assert {'reduce', 'compare'} <= {arguments[0] for block in shown for arguments in block}
