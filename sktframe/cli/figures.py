"""The figure that --report writes."""

from importlib.util import find_spec
from pathlib import Path

from sktframe._core.typing import Array
from sktframe.estimators._base.estimator import ImageEstimator
from sktframe.io.atomic import writing
from sktframe.plot import plot_report


def check_report(path: Path) -> None:
    """Refuse a file for --report before the work is done."""
    if find_spec("matplotlib") is None:
        raise ValueError('It needs Matplotlib: pip install "sktframe[plot]".')
    if path.suffix.lower() != ".png":
        raise ValueError("The figure's name must end in .png.")


def write_report(
    path: Path, before: Array, after: Array, estimator: ImageEstimator, std: Array | None = None
) -> None:
    """Draw one channels-first image and its result."""
    import matplotlib

    matplotlib.use("agg")  # There may be no display.
    figure = plot_report(before, after, estimator, std)
    with writing(path, overwrite=True) as scratch:
        figure.savefig(scratch, format="png")
    matplotlib.pyplot.close(figure)
