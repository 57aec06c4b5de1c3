"""The tuned numbers that `multiscale` and the modules under it share."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """The tuned numbers of non-parametric kernel estimation."""

    # The pyramid.
    zoom: float = 2 ** (1 / 3)  # Between scales. Larger is faster, and loses thin trajectories.
    # For each search by edges: the image's side at its start, and its first `l0_ridge`. A high
    # one keeps a long track from collapsing to a peak that has the same power spectrum.
    starts: tuple[tuple[int, float], ...] = ((20, 12.0), (48, 2.0))
    choice_side: int = 180  # Where the best search is chosen.
    tie: float = 0.005  # Kernels whose evidence differs by less are equally likely.
    max_restarts: int = 2  # Accuracy against time.
    restart: float = 1.5  # The width by which a kernel is smoothed, to search once more.
    margin: int = 4  # In pixels: room for the kernel to grow at each scale.
    max_kernel_side: int = 75  # A longer kernel is found at a coarser scale, and enlarged.
    max_pixels: int = 1 << 18  # Used at each scale: accuracy against time.

    # The L0 stage. Gradients are in units of their 97th percentile.
    l0_rounds: int = 4  # At each scale: accuracy against time.
    l0_steps: int = 4  # Of half-quadratic splitting, in each round.
    l0_weights: tuple[float, float] = (0.25, 0.1)  # First and last. Lower keeps blurred edges.
    first_threshold: float = 3.0  # On squared gradients. Higher starts from fewer edges.
    first_smoothing: float = 0.08  # Of the first latent image. Lower rings more.
    presmoothing: float = 0.33  # In pixels. Without it, a kernel that is one peak may stay so.
    l0_ridge: float = 0.5  # Higher gives a smoother kernel.
    l0_sparsity: tuple[float, float] = (0.06, 0.4)  # See `update_kernel`.

    # The phase.
    floor: float = 0.3  # Times the kernel's energy. It fills zeros that would bar the search's way.
    phase_side: int = 56  # Of the image, where its search starts.
    phase_steps: int = 60  # At each scale.
    phase_rate: float = 0.07
    phase_weight: float = 2.0  # Of its gain, beside that of the magnitude.
    phase_sparsity: float = 0.003  # On the sum of the kernel's roots.
    phase_haze: float = 0.1  # Of the peak. So much is taken off the result.
    whitening_width: float = 0.02  # In cycles a pixel. Finer structure of the spectrum stays.
    softness: float = 0.1  # Times the mean square. Smaller gradients all count as flat.

    # The marginal likelihood. Variances are relative to the mean squared gradient.
    n_rounds: int = 16  # Accuracy against time.
    admm_steps: int = 3  # For the latent image, in each round.
    admm_penalty: float = 0.8  # Over the kernel's energy. It sets how fast those converge.
    model_error: float = 0.008  # Added to the noise's variance, since no blur is exact.
    first_variance: float = 0.3  # Added to each pixel's. Lower trusts the blurred gradients more.
    pooling: float = 0.2  # Of variances over 3x3. More gives a softer image and a sharper kernel.
    step: float = 0.65  # Of Fisher scoring. Longer converges sooner, and then oscillates.
    momentum: float = 0.6  # Likewise.
    growth: int = 2  # In pixels: how far beyond its first support the kernel may spread.
    sparsity: tuple[float, float] = (0.03, 0.055)  # See `update_kernel`.

    # The kernel.
    padding: int = 6  # Around the image, beyond the kernel's size. Less lets opposite edges mix.
    whitening: float = 0.3  # Of the image's spectrum. Lower lets a few straight edges decide.
    support_level: float = 0.05  # Of the peak. Higher removes more noise, and more faint parts.
    min_component: float = 0.02  # Connected components with less of the mass are dropped.


TUNING = Tuning()
