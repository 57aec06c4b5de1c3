"""Run the command line with ``python -m sktframe``."""

from sktframe.cli import run

if __name__ == "__main__":
    run()
