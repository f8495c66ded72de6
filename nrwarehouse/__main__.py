"""Starts the command."""

import gc
import io
import sys


def start() -> None:
    # Imports make many objects and no garbage. Searching them, then and at exit, costs 0.3 s.
    gc.set_threshold(500_000)
    for stream in (sys.stdout, sys.stderr):
        # Redirected output is UTF-8 whatever the locale. A terminal gets escapes for what it lacks.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(
                encoding=None if stream.isatty() else "utf-8", errors="backslashreplace"
            )
    try:
        from nrwarehouse.cli import main

        main()
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()


if __name__ == "__main__":
    start()
