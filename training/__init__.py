"""Simulations, and the training of the network that estimates noise. Run `python -m training`."""
