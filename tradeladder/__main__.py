"""The command line, as `tradeladder` and as `python -m tradeladder`."""

import sys

from tradeladder._packages import require_our_own


def main() -> None:
    """Run the command, once it is clear that its packages are the ones that Python will find."""
    try:
        require_our_own()
    except ImportError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    from scenarios import cli

    cli.main()


if __name__ == "__main__":
    main()
