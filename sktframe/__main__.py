"""Run the command line with ``python -m sktframe``."""

from sktframe.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
