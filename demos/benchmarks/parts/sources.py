"""Where the public files come from."""

import argparse
import hashlib

from ..models import networks, public
from ..tables import header, row


def sources(options: argparse.Namespace) -> None:
    """List where each file is published, and check your copy."""
    header('file', 'published at', 'SHA-256', 'your copy')
    files = [
        (options.models, f'{name}.mat', f'<{address.format(name)}>', checksum)
        for name, (address, checksum) in public.SOURCES.items()
    ] + [
        (options.data, name, f'<{networks.REPOSITORY}>, `{path}`', checksum)
        for name, (path, checksum) in networks.SOURCES.items()
    ]
    for folder, name, address, checksum in files:
        status = 'missing'
        if folder is not None and (folder / name).is_file():
            found = hashlib.sha256((folder / name).read_bytes()).hexdigest()
            status = 'the same' if found == checksum else 'differs'
        row(name, address, f'`{checksum}`', status)
