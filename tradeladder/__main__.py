"""The command line, as `tradeladder` and as `python -m tradeladder`."""

import atexit
import gc
import sys

from tradeladder._packages import require_our_own

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_SECONDS_BETWEEN_THREADS = 1e-4


def main() -> None:
    """Run the command, once it is clear that its packages are the ones that Python will find."""
    try:
        require_our_own()
    except ImportError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    # Imports make a million objects that stay, and by default the collector goes through them
    # again and again, and once more at the end.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # A thread that makes a panel lets go of the interpreter at each array operation, and would
    # otherwise wait 5 ms every time for one that draws.
    sys.setswitchinterval(_SECONDS_BETWEEN_THREADS)
    from scenarios import cli
    from tradeladder.core.own_process import claim_process

    claim_process()
    cli.main()


if __name__ == "__main__":
    main()
