"""The line on a terminal that says what a long run is doing."""

from __future__ import annotations

import os
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.live import Live

_FIRST_SHOWN_AFTER = 0.7
_REDRAWN_EVERY = 0.1


def is_watched() -> bool:
    """Whether messages go to a terminal that no pager or filter is writing to as well."""
    try:
        return sys.stderr.isatty() and not stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    except (OSError, ValueError):
        return False


class ProgressLine:
    """Shows `activity()` with a spinner and the time, until closed. A quick run shows nothing."""

    def __init__(self, activity: Callable[[], str]) -> None:
        self._activity = activity
        self._began = time.monotonic()
        self._live: Live | None = None
        self._line_is_free = True
        self._lock = threading.Lock()
        self._closed = threading.Event()
        threading.Thread(target=self._keep_drawing, daemon=True).start()

    @contextmanager
    def making_way(self, text: str) -> Iterator[None]:
        """Clear the line while `text` is written, and stay away if that leaves a line open."""
        with self._lock:
            self._clear()
            self._line_is_free = text.endswith("\n")
            yield

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            self._clear()

    def _clear(self) -> None:
        if self._live:
            with suppress(OSError):
                self._live.stop()
            self._live = None

    def _keep_drawing(self) -> None:
        if self._closed.wait(_FIRST_SHOWN_AFTER):
            return
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        console, spinner = Console(stderr=True), Spinner("dots")
        while console.is_interactive and not self._closed.wait(_REDRAWN_EVERY):
            minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
            text = Text.assemble((f"{minutes}:{seconds:02} ", "dim"), self._activity())
            text.truncate(console.width - 3, overflow="ellipsis")
            spinner.update(text=text)
            with self._lock, suppress(OSError):
                if self._closed.is_set() or not self._line_is_free:
                    continue
                if not self._live:
                    self._live = Live(
                        spinner,
                        console=console,
                        auto_refresh=False,
                        transient=True,
                        redirect_stdout=False,
                        redirect_stderr=False,
                    )
                    self._live.start()
                    console.show_cursor()  # a kill or Ctrl-Z would leave it hidden
                self._live.refresh()
