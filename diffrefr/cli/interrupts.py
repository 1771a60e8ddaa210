"""Making Ctrl-C stop a command without a traceback, whatever is running at the time."""

import _thread
import atexit
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STATUS = 128 + signal.SIGINT
_REPEAT = 0.05  # s


@contextmanager
def quiet_interrupts() -> Iterator[None]:
    """Handle Ctrl-C in a process that exits when this block ends.

    Ctrl-C raises KeyboardInterrupt as usual, so that partly written files are removed, and the
    process then exits with status 130. A library that is being imported may catch that exception
    or turn it into an ImportError, and Python ignores one that is raised in a finalizer. The
    exception is therefore raised repeatedly until the block has ended.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # as in a background job, which ignores the signal
        return
    pressed = repeated = False
    ended = threading.Event()

    def repeat() -> None:
        nonlocal repeated
        while not ended.wait(_REPEAT):
            repeated = True
            _thread.interrupt_main()

    def handle(*_: Any) -> None:
        nonlocal pressed, repeated
        if not pressed:
            pressed = True
            sys.unraisablehook = lambda _: None
            threading.Thread(target=repeat, daemon=True).start()
        ours, repeated = repeated, False
        cleaning_up = sys.exception() is not None
        if not ended.is_set() and not (ours and cleaning_up):
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        ended.set()
        atexit.register(signal.signal, signal.SIGINT, signal.SIG_DFL)  # partial files are gone
        if pressed:
            raise SystemExit(_STATUS) from None
        signal.signal(signal.SIGINT, signal.default_int_handler)
