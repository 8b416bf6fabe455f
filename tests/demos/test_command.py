import re
import subprocess
import sys
from pathlib import Path

import pytest

from demos.benchmarks.command import PARTS, make_parser, parts_named
from tests.support import table

ROOT = Path(__file__).parents[2]


def test_a_name_stands_for_a_part_or_for_its_group():
    assert parts_named('networks') == ['networks.orders', 'networks.tolerance']
    assert parts_named('networks.orders') == ['networks.orders']
    assert parts_named('all') == list(PARTS)


def test_an_unknown_part_is_refused(run, capsys):
    with pytest.raises(SystemExit):
        run('case')
    assert "'case' is not a part" in capsys.readouterr().err


@pytest.mark.parametrize('part', ['estimates', 'rail', 'parallel', 'networks', 'fitters'])
def test_a_part_without_its_files_is_left_out(run, part, capsys):
    assert run(part) == 0
    output = capsys.readouterr()
    assert not output.out and 'Left out for want of' in output.err


def test_the_commands_in_the_docs_are_understood():
    pages = [ROOT / 'README.md', *(ROOT / 'docs').glob('*.md')]
    text = '\n'.join(page.read_text(encoding='utf-8') for page in pages)
    commands = re.findall(r'python demos/benchmarks ([a-z][^`#\n]*)', text)
    assert commands and all(make_parser().parse_args(x.split()) for x in commands)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != 'linux', reason='peak memory is read from /proc')
def test_the_folder_runs_as_a_script_whose_processes_find_their_tasks(tmp_path):
    arguments = ['auto', '--only', 'plate', '--size', '0.05', '--repeats', '1']
    command = [sys.executable, ROOT / 'demos' / 'benchmarks', *arguments]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert not result.returncode, result.stderr
    assert table(result.stdout)[2][:2] == ['plate', '121']
