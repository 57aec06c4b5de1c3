"""Blind estimation: finding the blur from the blurred picture alone.

`estimation` is the entry, and `crops` picks the parts of the picture to work on. `multiscale` finds
a non-parametric kernel, by `l0_gradients` and then `marginal_likelihood`, which share
`kernel_update`; `phase` gives it starts that need no edges. `parametric` fits Gaussians, disks and
lines. `selection` takes one, or none, by their `evidence` and the blur's `uniformity`.
"""
