"""Showing progress, and stopping cleanly when asked to."""

import signal
import threading
from contextlib import ExitStack
from time import monotonic
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_LOG_SECONDS = 15.0
_BAR_SECONDS = 0.25
_TIMED_SECONDS = 1.0  # of work, from which the whole budget's time is forecast


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


class Monitor:
    """A bar on a terminal, or a line now and then in a log.

    While it is open, Ctrl-C or SIGTERM only sets `signal`; a second Ctrl-C stops at once.
    """

    def __init__(self, shown: bool, catch_signals: bool = True) -> None:
        self._catches = catch_signals
        self.signal = self.signals = 0  # the last one, and how many
        self._console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)
        self._bar = Progress(
            BarColumn(bar_width=12),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            disable=not (shown and (self._console.is_terminal or self._console.is_jupyter)),
            transient=True,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("planning", total=1)
        self._logged = monotonic() - _LOG_SECONDS
        self._exit = ExitStack()
        self._shown = shown
        self._timed_from: tuple[float, int] | None = None
        self._forecast = False

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._exit.enter_context(self._bar)
        if self._catches and threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                before = signal.signal(number, self._catch)
                self._exit.callback(signal.signal, number, before or signal.SIG_DFL)
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    def _catch(self, number: int, _: Any) -> None:
        if self.signal == number == signal.SIGINT:
            raise KeyboardInterrupt
        self.signal, self.signals = number, self.signals + 1

    def pass_on_termination(self) -> None:
        """For a library call, once closed: SIGTERM was meant for the whole program."""
        if self.signal == signal.SIGTERM:
            signal.raise_signal(signal.SIGTERM)

    @property
    def due(self) -> bool:
        """Whether anyone would see a new line now."""
        wait = _LOG_SECONDS if self._bar.disable else _BAR_SECONDS
        return self._shown and monotonic() - self._logged >= wait

    def show(self, fraction: float, text: str) -> None:
        self._bar.update(self._task, completed=min(fraction, 0.99), description=text)
        if self.due:
            self._logged = monotonic()
            if self._bar.disable:
                self.say(text)

    def say(self, text: str) -> None:
        """A line that stays."""
        self._console.print(text, soft_wrap=True)

    def forecast(self, done: int, budget: int, what: str = "The whole budget") -> None:
        """Says once, as soon as the rate of evaluations is known, how long the rest would take."""
        since, before = self._timed_from = self._timed_from or (monotonic(), done)
        seconds = monotonic() - since
        timed = seconds >= _TIMED_SECONDS or done - before > budget / 10
        if timed and done > before and not self._forecast:
            self._forecast = True
            self.say(
                f"{what} of {budget:,} evaluations would take about "
                f"{duration(seconds * (budget - done) / (done - before))}. "
                "Sampling stops sooner if it converges."
            )
