"""Starts the command."""

import gc
import sys


def start() -> None:
    # Imports make many objects and no garbage. Searching them, then and at exit, costs 0.3 s.
    gc.set_threshold(500_000)
    try:
        from nrwarehouse.cli import main

        main()
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()


if __name__ == "__main__":
    start()
