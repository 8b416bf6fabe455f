"""What the command says on standard error."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

PROGRAM = 'pymor-ratfit'
# A solver can warn at every shift, each time with other figures.
_MOST_PER_SOURCE = 4


def say(kind: str, message: object) -> None:
    """Print one line."""
    print(f'{PROGRAM}: {kind}: {" ".join(str(message).split())}', file=sys.stderr)


@contextmanager
def deferred_warnings() -> Iterator[None]:
    """Hold back logs and Python's warnings, and print the warnings only if the block succeeds.

    Each of pyMOR's loggers has a handler of its own, and some appear only when they are needed, so
    the records are caught where they are made.
    """
    held: dict[str, dict[str, None]] = {}
    make_record = logging.getLogRecordFactory()

    def hold(*args: Any, **kwargs: Any) -> logging.LogRecord:
        record = make_record(*args, **kwargs)
        if record.levelno >= logging.WARNING:
            held.setdefault(record.name, {})[record.getMessage()] = None
        record.levelno = logging.NOTSET - 1  # below the level of any handler
        return record

    logging.setLogRecordFactory(hold)
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        logging.setLogRecordFactory(make_record)
    held['warnings'] = dict.fromkeys(str(warning.message) for warning in caught)
    for messages in held.values():
        for message in list(messages)[:_MOST_PER_SOURCE]:
            say('warning', message)
