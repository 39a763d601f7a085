"""The `spanbridge` command, also as `python -m spanbridge`."""

import signal
import sys

from . import _core


def main() -> int:
    # Python's handler only sets a flag, which nothing would read until the command had ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _core.run(["spanbridge", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
