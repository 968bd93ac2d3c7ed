"""The signals that end a process. This imports nothing slow, for the command needs it at once."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

# Ctrl-C, `kill` or a scheduler's time limit, and a closed terminal, which Windows lacks.
ENDING = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back those signals until the block ends, and then let them act as they would have."""
    held: list[int] = []
    handlers = {}
    try:
        for number in ENDING:
            if signal.getsignal(number) is not None:  # None is a handler that we cannot put back
                handlers[number] = signal.signal(number, lambda number, _: held.append(number))
    except ValueError:
        pass  # only the main thread may set handlers
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in held:
            signal.raise_signal(number)
