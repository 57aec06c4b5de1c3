"""Fitting a network's weights to examples."""

import math
import time
from pathlib import Path

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.nn.functional import smooth_l1_loss

from sktframe._core.typing import Array
from sktframe.noise.estimation.bands import BAND_AREAS, BAND_RADII
from sktframe.noise.estimation.network import GROSS, N_ROUNDS, forward
from sktframe.noise.estimation.profile import DISTANCES, log_levels
from training.examples import Example
from training.optimizer import Soap

Weights = dict[str, torch.Tensor]
Shapes = dict[str, tuple[int, int]]

_WIDTH, _SUMMARY, _N_HEADS = 64, 128, 5
_PROFILE_WIDTHS = 20, 32
_BLOCKS_PER_BATCH, _BATCH_SIZES = 10_000, (12, 192)
_RATE, _DECAY = 2.5e-3, 0.02
_RESUMED_RATE = 0.4  # The share of the rate with which earlier weights are trained further.
_HELD_OUT = 0.02


def _drawn(with_bias: Shapes, without: Shapes) -> Weights:
    weights = {
        name: 0.7 * torch.randn(s) / s[0] ** 0.5 for name, s in (without | with_bias).items()
    }
    weights |= {f"{name}_bias": torch.zeros(shape[1]) for name, shape in with_bias.items()}
    return {name: tensor.requires_grad_() for name, tensor in weights.items()}


def _profile_weights(n_features: int) -> Weights:
    width, hidden = _PROFILE_WIDTHS
    shapes = {"input": (n_features, hidden), "embed": (hidden, width), "level": (width, 1)}
    for index in range(len(DISTANCES)):
        shapes |= {f"look{index}": (3 * width, hidden), f"update{index}": (hidden, width)}
    return _drawn(shapes, {})


def _profile_losses(weights: Weights, true: Weights) -> Weights:
    gaps = log_levels(weights, true["rows"], torch.relu, torch.cat) - true["levels"]
    # A level far too high erases detail, and one far too low only leaves noise.
    total = smooth_l1_loss(gaps, 0 * gaps, beta=0.1) + torch.relu(gaps - 0.3).mean()
    return {"total": total, "level": gaps.abs().mean(), "gross": (gaps > 0.4).float().mean()}


def _model_weights(n_features: int) -> Weights:
    with_bias = {
        "input": (n_features, _WIDTH),
        "embed": (_WIDTH, _WIDTH),
        "local": (_WIDTH, 2),
        "conclude": (_SUMMARY, _SUMMARY),
        "whole": (_SUMMARY, 2 * len(BAND_RADII) + 9),
    }
    shapes = {}
    for index in range(N_ROUNDS):
        shapes[f"attend{index}"] = _WIDTH, _N_HEADS
        shapes[f"mix{index}"] = shapes[f"update{index}"] = _WIDTH, _WIDTH
        with_bias[f"pool{index}"] = _WIDTH * _N_HEADS, _SUMMARY
        with_bias[f"summarize{index}"] = _SUMMARY, _SUMMARY
        with_bias[f"tell{index}"] = _SUMMARY, _WIDTH
    return _drawn(with_bias, shapes)


def _laplace(errors: torch.Tensor, log_scales: torch.Tensor) -> torch.Tensor:
    """Return the negative log likelihood, which also teaches the network its own error.

    Alone it would neglect the hard examples, so each counts by the root of its scale.
    """
    scales = log_scales.clamp(max=2).exp() + 0.004
    return (scales.detach().sqrt() * (errors.abs() / scales + scales.log())).mean()


def _log_deviation(levels: torch.Tensor, shares: torch.Tensor, bands: torch.Tensor) -> torch.Tensor:
    powers = (2 * bands).exp() @ torch.from_numpy(BAND_AREAS).float()
    return ((shares * (2 * levels).exp()).sum(1) * powers).log() / 2


def _model_losses(weights: Weights, true: Weights) -> Weights:
    """Return the loss to be minimised, and plain errors to watch."""
    found = forward(weights, true["rows"], torch.relu, lambda scores: scores.softmax(-1))
    shares = true["usable"] + 0.02
    shares = shares / shares.sum(1, keepdim=True)
    gaps = found.levels - true["levels"]
    level = (shares * gaps).sum(1)
    spread = smooth_l1_loss(gaps, level[:, None].expand_as(gaps), reduction="none", beta=0.03)
    spread = (shares * spread).sum(1).mean()
    bands = found.bands - true["bands"] + level[:, None]
    kinds = torch.stack([found.follows_position, found.is_white, found.is_even, found.is_linear], 1)
    kinds = cross_entropy(kinds, true["kinds"])
    stripes = smooth_l1_loss(found.stripes, true["stripes"], beta=0.05)
    excess = _log_deviation(found.levels, shares, found.bands).detach()
    excess -= _log_deviation(true["levels"], shares, true["bands"])
    is_gross = torch.stack([excess, -excess], 1) > math.log(GROSS)
    gross = cross_entropy(torch.stack([found.too_high, found.too_low], 1), is_gross.float())
    total = 0.6 * _laplace(level, found.level_error) + 1.2 * _laplace(bands, found.band_errors)
    total = total + 6 * spread + 0.9 * kinds + 0.5 * stripes + gross
    total = total + 0.3 * cross_entropy(found.usable, true["usable"])
    return {
        "total": total,
        "level": level.abs().mean(),
        "median level": level.abs().median(),
        "bands": bands.abs().mean(),
        "spread": spread,
        "kinds": kinds,
        "stripes": stripes,
        "gross": gross,
    }


_NETWORKS = {
    "model": (_model_weights, _model_losses),
    "profile": (_profile_weights, _profile_losses),
}


def _tensors(examples: Example, chosen: Array) -> Weights:
    return {name: torch.from_numpy(array[chosen]).float() for name, array in examples.items()}


def _batches(groups: list[Example], rng: np.random.Generator) -> list[tuple[Example, Array]]:
    """Return one epoch. The examples of a batch have the same number of blocks."""
    batches = []
    for group in groups:
        count, n_blocks = len(group["levels"]), group["levels"][0].size
        order = rng.permutation(np.arange(int(_HELD_OUT * count), count))
        size = np.clip(_BLOCKS_PER_BATCH // n_blocks, *_BATCH_SIZES)
        batches += [(group, part) for part in np.array_split(order, -(-len(order) // size))]
    return [batches[index] for index in rng.permutation(len(batches))]


def fit(
    groups: list[Example],
    n_epochs: int,
    seed: int,
    start: Path | None = None,
    network: str = "model",
) -> dict[str, Array]:
    """Return the trained weights, and print the errors on held-out examples after each epoch."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # The matrices are too small to gain much from more.
    torch.set_flush_denormal(True)
    rng, began = np.random.default_rng(seed), time.monotonic()
    initial_weights, losses_of = _NETWORKS[network]
    weights = initial_weights(groups[0]["rows"].shape[-1])
    if start:
        arrays = np.load(start)
        weights = {name: torch.tensor(arrays[name]).float().requires_grad_() for name in weights}
    rate = _RATE * (_RESUMED_RATE if start else 1)
    optimizers = [Soap(tensor) for tensor in weights.values()]
    largest = max(groups, key=lambda group: len(group["rows"]))
    for epoch in range(n_epochs):
        batches = _batches(groups, rng)
        for index, batch in enumerate(batches):
            progress = (epoch + (index + 0.5) / len(batches)) / n_epochs
            losses_of(weights, _tensors(*batch))["total"].backward()
            torch.nn.utils.clip_grad_norm_(weights.values(), 3.0)
            for optimizer in optimizers:
                optimizer.step(rate * min(progress / 0.02, 1 - progress), _DECAY)
        with torch.no_grad():
            held_out = np.arange(max(1, int(_HELD_OUT * len(largest["rows"]))))
            losses = losses_of(weights, _tensors(largest, held_out))
        errors = ", ".join(f"{name} {value:.4f}" for name, value in losses.items())
        print(f"epoch {epoch + 1}, {time.monotonic() - began:.0f} s: {errors}", flush=True)
    return {name: tensor.detach().numpy() for name, tensor in weights.items()}
