"""The Muon optimizer (Jordan et al., 2024), for the kernels of convolutions.

PyTorch's implementation takes only matrices, and uses a precision that most CPUs emulate.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.92
_DECAY = 0.03


class Muon(torch.optim.Optimizer):
    """Nesterov momentum whose step has all its singular values near 1."""

    def __init__(self, kernels: Iterable[Tensor], lr: float) -> None:
        super().__init__(kernels, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for kernel in group["params"]:
            # Channels last is the kernel's order in memory, so these are views.
            weights, gradient = (x.permute(0, 2, 3, 1) for x in (kernel, kernel.grad))
            mean = self.state[kernel].setdefault("mean", torch.zeros_like(weights))
            mean.lerp_(gradient, 1 - _MOMENTUM)
            step = orthogonalize(gradient.lerp(mean, _MOMENTUM).flatten(1)).reshape(weights.shape)
            weights.mul_(1 - _DECAY * group["lr"]).sub_(step, alpha=group["lr"])


def orthogonalize(matrix: Tensor) -> Tensor:
    """Return a matrix with the same singular vectors, and singular values between 0.6 and 1.3.

    The Newton–Schulz steps act on the Gram matrix, which is far smaller.
    """
    if len(matrix) > matrix.shape[1]:
        return orthogonalize(matrix.T).T
    gram = matrix @ matrix.T
    norm = gram.norm() + 1e-30
    gram, identity = gram / norm, torch.eye(len(gram))
    whitening = identity / norm.sqrt()
    for _ in range(4):
        factor = 3.4445 * identity - 4.775 * gram + 2.0315 * gram @ gram
        whitening, gram = factor @ whitening, factor @ gram @ factor
    return whitening @ matrix
