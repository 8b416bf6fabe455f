"""What the options leave of a part: which rows, which files, and at which size."""

import argparse
import csv
import sys
from pathlib import Path


def scaled(count: int, options: argparse.Namespace, least: int = 1) -> int:
    """Return the fraction of a count that `--size` asks for."""
    return max(least, round(count * options.size))


def is_wanted(options: argparse.Namespace, name: str) -> bool:
    """Tell whether `--only` admits a model, or a file with or without its ending."""
    return not options.only or not {name, Path(name).stem}.isdisjoint(options.only)


def has_files(folder: Path | None, *names: str) -> bool:
    """Tell whether the files are all in `folder`, and say which are not."""
    missing = [name for name in names if folder is None or not (folder / name).is_file()]
    if missing:
        print(f'Left out for want of {", ".join(missing)}: see `sources`.', file=sys.stderr)
    return not missing


def has_models(options: argparse.Namespace, *names: str) -> bool:
    """Tell whether public models can be loaded. pyMOR generates Penzl's."""
    return has_files(options.models, *(f'{name}.mat' for name in names if name != 'penzl'))


def can_run(options: argparse.Namespace, name: str) -> bool:
    """Tell whether a public model is wanted, and can be loaded."""
    return is_wanted(options, name) and has_models(options, name)


def runnable(options: argparse.Namespace, targets: list[dict]) -> list[dict]:
    """Return the targets whose model is wanted, and can be loaded."""
    names = dict.fromkeys(target['model'] for target in targets)
    found = [name for name in names if can_run(options, name)]
    return [target for target in targets if target['model'] in found]


def read_targets(path: Path) -> list[dict]:
    """Return the rows of a CSV file."""
    with path.open(newline='', encoding='utf-8-sig') as file:
        return list(csv.DictReader(file))
