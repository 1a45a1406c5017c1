"""The optimiser: orthogonalised momentum (Muon) for the inner matrices, and Adam for all other weights.

PyTorch's own Muon computes in bfloat16, which most processors only emulate, and slowly.
"""

from collections import defaultdict

import torch
from torch import Tensor, nn

# The peak rates of the two optimisers, their weight decay, and the momentum.
MATRIX_RATE, OTHER_RATE, DECAY, MOMENTUM = 3.5e-3, 2e-3, 0.05, 0.95
# A matrix with a shorter side than this is an input or an output layer, and goes to Adam.
LEAST_SIDE = 64
# The rate rises over this share of the steps, and then falls evenly to 0.
WARM_UP = 0.02
# A few rounds of this odd polynomial take every singular value close to 1 (Jordan et al., 2024).
POLYNOMIAL, ROUNDS = (3.4445, -4.7750, 2.0315), 4


def orthogonalised(matrices: Tensor) -> Tensor:
    if matrices.shape[-2] > matrices.shape[-1]:
        return orthogonalised(matrices.mT).mT
    linear, cubic, quintic = POLYNOMIAL
    result = matrices / (matrices.norm(dim=(-2, -1), keepdim=True) + 1e-12)
    for _ in range(ROUNDS):
        gram = result @ result.mT
        result = torch.baddbmm(
            result, torch.baddbmm(gram, gram, gram, beta=cubic, alpha=quintic), result, beta=linear
        )
    return result


class Optimiser:
    def __init__(self, network: nn.Module, steps: int) -> None:
        self.network, self.steps = network, steps
        # Matrices of one shape are stepped together.
        self.matrices: dict[torch.Size, list[Tensor]] = defaultdict(list)
        others = []
        for weight in network.parameters():
            if weight.ndim == 2 and min(weight.shape) >= LEAST_SIDE:
                self.matrices[weight.shape].append(weight)
            else:
                others.append(weight)
        self.momentum = {shape: torch.zeros(len(group), *shape) for shape, group in self.matrices.items()}
        self.adam = torch.optim.AdamW(others, OTHER_RATE, (0.9, 0.98), weight_decay=DECAY / 5, fused=True)

    @torch.no_grad()
    def step(self, index: int) -> None:
        progress = (index + 1) / (self.steps + 1)
        share = min(progress / WARM_UP, (1 - progress) / (1 - WARM_UP))
        nn.utils.clip_grad_norm_(self.network.parameters(), 1, foreach=True)
        self.adam.param_groups[0]["lr"] = share * OTHER_RATE
        self.adam.step()
        for shape, group in self.matrices.items():
            gradients = torch.stack([weight.grad for weight in group if weight.grad is not None])
            self.momentum[shape].lerp_(gradients, 1 - MOMENTUM)
            moves = orthogonalised(gradients.lerp_(self.momentum[shape], MOMENTUM))
            rate = share * MATRIX_RATE
            for weight, move in zip(group, moves, strict=True):
                weight.mul_(1 - rate * DECAY).sub_(move, alpha=0.2 * rate * max(shape) ** 0.5)
        self.network.zero_grad()
