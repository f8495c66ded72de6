"""Notes, warnings and progress. They go to the `nrwarehouse` logger, which the command prints."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[int], None]
Display = Callable[[str, int | None], AbstractContextManager[Advance]]

logger = logging.getLogger("nrwarehouse")
display: ContextVar[Display | None] = ContextVar("display", default=None)
_recorded: ContextVar[list[str] | None] = ContextVar("recorded", default=None)


def note(message: str) -> None:
    logger.info("%s", message)


def warn(message: str) -> None:
    recorded = _recorded.get()
    if recorded is not None:
        if message in recorded:
            return
        recorded.append(message)
    logger.warning("%s", message)


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Keep the block's warnings, each once, so that a run can store them."""
    recorded: list[str] = []
    token = _recorded.set(recorded)
    try:
        yield recorded
    finally:
        _recorded.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """For work whose notes would repeat or mislead."""
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def progress(label: str, total: int | None = None) -> AbstractContextManager[Advance]:
    """Show that the block is at work. Call what it yields with each amount of `total` done."""
    show = display.get()
    return show(label, total) if show else nullcontext(lambda _: None)
