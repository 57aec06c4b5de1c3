"""Point spread functions, as MATLAB's ``fspecial`` defines them, and blurring."""

from sktframe.psf.shapes import blur, box, disk, gaussian, motion

__all__ = ["blur", "box", "disk", "gaussian", "motion"]
