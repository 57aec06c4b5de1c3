"""The command line. Parsing imports nothing heavy, so that ``--help`` answers at once."""

import argparse
from collections.abc import Sequence
from pathlib import Path


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``sktframe`` and return its exit status."""
    parser = argparse.ArgumentParser(prog="sktframe")
    demo = parser.add_subparsers(dest="command", required=True).add_parser("demo")
    demo.add_argument("--output", type=Path, default=Path("sktframe-demo"), metavar="DIR")
    arguments = parser.parse_args(argv)
    from sktframe.cli.demo import run_demo

    run_demo(arguments.output)
    return 0
