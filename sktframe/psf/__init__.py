"""Point spread functions: common shapes, microscopes' optics, and measuring or estimating one."""

from sktframe._core.field import Field
from sktframe.psf.blind.estimation import estimate
from sktframe.psf.optics import confocal, widefield
from sktframe.psf.points import from_points
from sktframe.psf.shapes import blur, box, disk, gaussian, motion

__all__ = [
    "Field",
    "blur",
    "box",
    "confocal",
    "disk",
    "estimate",
    "from_points",
    "gaussian",
    "motion",
    "widefield",
]
