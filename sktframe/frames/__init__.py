"""Frames with ``analysis(image)`` and ``synthesis(coefficients)``, exact to rounding in float64."""

from sktframe.frames.base import Frame, PatchFrame
from sktframe.frames.fixed import (
    DCTFrame,
    DirectionalHaarFrame,
    HaarFrame,
    LinearFramelet,
    TwoLevelFrame,
)
from sktframe.frames.nonlocal_frames import NonlocalFrame, TightNonlocalFrame

__all__ = [
    "DCTFrame",
    "DirectionalHaarFrame",
    "Frame",
    "HaarFrame",
    "LinearFramelet",
    "NonlocalFrame",
    "PatchFrame",
    "TightNonlocalFrame",
    "TwoLevelFrame",
]
