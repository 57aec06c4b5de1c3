"""The tuned numbers that the modules of this folder share."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """The tuned numbers of measuring a PSF on points. Distances are in FWHM."""

    # Detection.
    threshold: float = 6.0  # In standard deviations. Lower finds fainter sources, and false ones.
    max_sources: tuple[int, int] = (600, 100)  # In 2-D and 3-D: noise against time.
    # A pixel is hot if its neighbours have under this share of its height. Higher removes more hot
    # pixels, and the sharpest stars.
    hot_pixel_ratio: float = 0.12
    first_sigma: float = 2.0  # In pixels. Lower misses wide, faint sources; higher blends them.
    n_sigma_rounds: int = 3  # More reach a width that is further from the first.
    n_brightest: int = 25  # They set the typical width. More outnumber galaxies, but are noisier.
    # A peak is a side lobe if its height, relative to another, is under this over their squared
    # distance. Higher allows for worse optics, and overlooks more neighbours.
    side_lobe: float = 0.5

    # Selection.
    sigma_tolerance: float = 0.15  # Relative to the typical width. Higher admits small galaxies.
    crowding_distance: float = 2.0  # Longer leaves cleaner points, and fewer.
    crowding_ratio: float = 0.1  # Neighbours under this share of a point's height are harmless.
    max_missing: float = 0.25  # The share of a point's core that may be missing.
    max_other: float = 2.0  # Other shapes for each point used. Higher accepts any photograph.

    # Averaging.
    radii_2d: tuple[int, ...] = (8, 8)  # Larger cutouts hold more light, and more background.
    radii_3d: tuple[int, ...] = (10, 24, 24)  # The haze of a widefield stack reaches far.
    annulus: float = 0.35  # A cutout's share that is background. More is steadier, and takes light.
    clipping: float = 4.0  # Of the annulus, in mean residuals. Higher lets neighbours raise it.
    n_rounds: int = 6  # More recover more of the defocused light in a volume, and take longer.
    residual_weight: float = 2.0  # Higher suppresses undetected neighbours, and averages less.

    # Support.
    dark_radius: int = 9  # In sigmas: where the plane in focus is dark. Smaller cuts off light.
    stray_light: float = 0.5  # The most that lies beyond it there, over what lies within.
    lost_light: float = 0.002  # The share that may be cropped away. More gives a smaller array.


TUNING = Tuning()
