"""The Muon optimiser (Jordan et al. 2024) for convolutional networks. torch's own takes only matrices."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)  # the published coefficients, for five steps
_STEPS = 5
_LEAST_SIDE = 8  # a thinner layer, such as the output's, learns better by Adam
_ADAM_RMS = 0.2  # the usual size of Adam's update, so that one learning rate serves both


def _orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with all its singular values moved near 1."""
    is_tall = matrix.shape[0] > matrix.shape[1]
    wide = (matrix.T if is_tall else matrix) / (matrix.norm() + 1e-7)
    first, third, fifth = _NEWTON_SCHULZ
    for _ in range(_STEPS):
        gram = wide @ wide.T
        wide = torch.addmm(wide, torch.addmm(gram, gram, gram, beta=third, alpha=fifth), wide, beta=first)
    return wide.T if is_tall else wide


class Muon(torch.optim.AdamW):
    """Moves a layer's weights equally far in each direction of their momentum, and the rest by AdamW."""

    def __init__(
        self, params: Iterable[Any], lr: float = 1e-3, weight_decay: float = 0.01, momentum: float = 0.9
    ) -> None:
        super().__init__(params, lr, weight_decay=weight_decay, foreach=True)
        self._momentum = momentum

    def step(self, closure: Any = None) -> Any:
        loss = closure() if closure else None
        moved = []
        with torch.no_grad():
            for group in self.param_groups:
                for weights in filter(_is_matrix, group["params"]):
                    self._move(weights, group["lr"], group["weight_decay"])
                    moved.append((weights, weights.grad))
                    weights.grad = None  # so that AdamW passes over them
        super().step()
        for weights, gradient in moved:
            weights.grad = gradient
        return loss

    def _move(self, weights: Any, lr: float, decay: float) -> None:
        state = self.state[weights]
        if not state:
            state.update(step=torch.tensor(0.0), momentum=torch.zeros_like(weights))
        ahead = weights.grad.lerp(state["momentum"].lerp_(weights.grad, 1 - self._momentum), self._momentum)
        update = _orthogonalised(ahead.flatten(1))
        weights.mul_(1 - lr * decay)
        weights.sub_(update.reshape(weights.shape), alpha=lr * _ADAM_RMS * math.sqrt(max(update.shape)))


def _is_matrix(weights: Tensor) -> bool:
    is_wide = weights.ndim > 1 and min(len(weights), weights[0].numel()) >= _LEAST_SIDE
    return weights.grad is not None and is_wide
