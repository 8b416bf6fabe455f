import runpy
import sys
from pathlib import Path

import pytest

from demos.benchmarks.command import main

DEMOS = Path(__file__).parents[2] / 'demos'


@pytest.fixture
def run():
    """Run the benchmark's command, and return its exit status."""
    return lambda *arguments: main([str(x) for x in arguments])


@pytest.fixture
def run_demo(tmp_path, monkeypatch):
    """Run an example as a script, in an empty folder."""

    def run_demo(name, *arguments):
        monkeypatch.setattr(sys, 'argv', [name, *map(str, arguments)])
        runpy.run_path(str(DEMOS / name), run_name='__main__')

    monkeypatch.syspath_prepend(DEMOS)
    monkeypatch.chdir(tmp_path)
    return run_demo
