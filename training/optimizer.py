"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of each matrix's gradients.

The features are strongly correlated, and plain Adam needs several times as many steps.
"""

import torch

_MOMENTUM, _MEMORY = 0.95, 0.99
_STEPS_PER_BASIS = 40


class Soap:
    """The optimiser's state for one matrix. A vector counts as a matrix of one row."""

    def __init__(self, parameter: torch.Tensor) -> None:
        self.parameter, self.count = parameter, 0
        shape = torch.atleast_2d(parameter).shape
        self.covariances = [torch.zeros(size, size) for size in shape]
        self.left, self.right = (torch.eye(size) for size in shape)
        self.mean, self.square = torch.zeros(shape), torch.zeros(shape)

    def _turn_bases(self) -> None:
        mean = self.left @ self.mean @ self.right.T
        left, right = (torch.linalg.eigh(c.double())[1].float() for c in self.covariances)
        self.square = (left.T @ self.left) ** 2 @ self.square @ (self.right.T @ right) ** 2
        self.left, self.right, self.mean = left, right, left.T @ mean @ right

    @torch.no_grad()
    def step(self, rate: float, decay: float) -> None:
        """Move the parameter against its gradient, and clear that."""
        gradient, self.parameter.grad = torch.atleast_2d(self.parameter.grad), None
        if self.count % 2 == 0:
            self.covariances[0].addmm_(gradient, gradient.T, beta=_MEMORY)
            self.covariances[1].addmm_(gradient.T, gradient, beta=_MEMORY)
        if self.count % _STEPS_PER_BASIS == 0 or self.count < 10:
            self._turn_bases()
        self.count += 1
        turned = self.left.T @ gradient @ self.right
        self.mean.lerp_(turned, 1 - _MOMENTUM)
        self.square.lerp_(turned * turned, 1 - _MEMORY)
        deviations = (self.square / (1 - _MEMORY**self.count)).sqrt_().add_(1e-9)
        change = self.left @ (self.mean / deviations) @ self.right.T
        self.parameter.mul_(1 - rate * decay)
        self.parameter.sub_(change.view_as(self.parameter), alpha=rate)
