"""Ctrl-C that cannot get lost. CasADi may turn it into another error, and IPOPT into a failed solve."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import NoReturn

_pressed = threading.Event()


@contextlib.contextmanager
def remembered() -> Iterator[None]:
    """After Ctrl-C, the block ends in KeyboardInterrupt, however else it would have ended."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if _pressed.is_set():
            _pressed.clear()
            raise KeyboardInterrupt


def check() -> None:
    """Raise a Ctrl-C that a library has swallowed."""
    if _pressed.is_set():
        raise KeyboardInterrupt


def _interrupt(*_: object) -> NoReturn:
    _pressed.set()
    raise KeyboardInterrupt
