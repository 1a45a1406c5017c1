"""The network in PyTorch, and its loss. `noiseest.methods.learned.network` is the same in NumPy."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from noiseest.methods.learned.network import ABOVE, BELOW, COMPRESSED, GATES, OFFSET, PROCESSED, STAGES, TAIL

WIDTH, WIDE = 56, 96
# The share of the truths that each end of the interval leaves outside.
OUTSIDE = 0.025


class Network(nn.Module):
    def __init__(self, features: int) -> None:
        super().__init__()

        def each(inputs: int, outputs: int, count: int = STAGES) -> nn.ModuleList:
            return nn.ModuleList(nn.Linear(inputs, outputs) for _ in range(count))

        self.read, self.describe = nn.Linear(features, WIDE), nn.Linear(WIDE, WIDTH)
        self.gates, self.whole = each(WIDTH, GATES), each((GATES - 2) * WIDTH, WIDE)
        self.own, self.from_whole = each(WIDTH, WIDTH), each(WIDE, WIDTH)
        self.from_group, self.update = each(WIDTH, WIDTH, 2 * STAGES), each(WIDTH, WIDTH)
        self.local, self.judge, self.verdict = (
            nn.Linear(WIDTH, 3),
            nn.Linear(WIDE + WIDTH + 1, WIDE),
            nn.Linear(WIDE, 6),
        )

    def forward(self, features: Tensor, groups: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        state = self.describe(self.read(features).relu_())
        for stage in range(STAGES):
            gates = (6 * (self.gates[stage](state) / 6).tanh()).exp()
            heard = [members * gates[..., kind, None] for kind, members in enumerate(groups)]
            heard = [part / (part.sum(1, keepdim=True) + 1e-4) for part in heard]
            heard.append(gates[..., 2:] / gates[..., 2:].sum(1, keepdim=True))
            *summaries, overall = (torch.cat(heard, -1).mT @ state).split(
                [part.shape[-1] for part in heard], 1
            )
            whole = self.whole[stage](overall.flatten(1)).relu()
            told = [self.from_group[2 * stage + kind](summary) for kind, summary in enumerate(summaries)]
            # A block's shares of the groups of brightness sum to 1, so these can carry the whole image's word.
            told[0] = told[0] + self.from_whole[stage](whole)[:, None]
            hidden = torch.baddbmm(self.own[stage](state), torch.cat(groups, -1), torch.cat(told, 1))
            state = state + self.update[stage](hidden.relu_())
        state = state.relu()
        size = torch.full((len(state), 1), math.log(min(state.shape[1], 256) / 128))
        return self.local(state), self.verdict(self.judge(torch.cat([whole, state.mean(1), size], 1)).relu())


def loss(local: Tensor, row: Tensor, log_variance: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
    """Return the loss, and each image's truth over its estimate, in log standard deviation."""
    local = local + row[:, OFFSET, None, None]
    error = (log_variance.logsumexp((1, 2)) - local.logsumexp((1, 2))) / 2
    by_channel = (log_variance.logsumexp(1) - local.logsumexp(1)) / 2
    ends = (row[:, [BELOW, ABOVE]] - 2).exp()
    beyond = error.detach()[:, None] * torch.tensor([-1.0, 1.0]) - ends
    # The quantile loss, taken relative to the interval's width so that narrow ones matter too.
    interval = (
        torch.maximum((1 - OUTSIDE) * beyond, -OUTSIDE * beyond)
        / (ends.detach().mean(1, keepdim=True) + 0.02)
    ).mean()
    classes = functional.binary_cross_entropy_with_logits(row[:, [PROCESSED, COMPRESSED]], labels[:, 1:3])
    terms = (
        (0.3 * (error.abs() / 0.3).log1p()).mean(),  # hopeless images must not drown the others
        0.3 * by_channel.abs().mean(),
        0.25 * (local - log_variance).abs().mean(),
        0.25 * interval,
        0.15 * classes,
        0.4
        * (row[:, TAIL].where((labels[:, 0] > 0) | (row[:, TAIL] > -0.03), -0.03) - labels[:, 0])
        .abs()
        .mean(),
    )
    return torch.stack(terms).sum(), error.detach()
