"""Estimating an image's noise with a small network that was trained on simulations."""
