"""The network in PyTorch, and its loss. `noiseest.network.layers` is the same in NumPy."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from noiseest.network import layers as layout
from noiseest.network.features import CANDIDATES, LOG_SCALE, PREDICTORS
from noiseest.network.layers import GATE_LIMIT, GATES, STAGES

# The width of a block's state, and that of the layers that read the features and sum up the image.
WIDTH, WIDE = 72, 128
# The share of the truths that each end of the interval leaves outside.
OUTSIDE = 0.025


@dataclass(frozen=True)
class Batch:
    """Some blocks of some images. The columns of `blocks` and `whole` are those of `samples.targets`."""

    features: Tensor
    groups: tuple[Tensor, Tensor]
    present: Tensor
    blocks: Tensor
    whole: Tensor


class Network(nn.Module):
    def __init__(self, centre: Tensor, spread: Tensor) -> None:
        """The features are standardised by their `centre` and `spread`."""
        super().__init__()

        def each(inputs: int, outputs: int, count: int = STAGES) -> nn.ModuleList:
            return nn.ModuleList(nn.Linear(inputs, outputs) for _ in range(count))

        self.centre, self.spread = centre, spread
        self.read, self.describe = nn.Linear(len(centre), WIDE), nn.Linear(WIDE, WIDTH)
        self.compare, self.gates = each(CANDIDATES, WIDTH), each(WIDTH, GATES)
        self.whole, self.from_whole = each((GATES - 2) * WIDTH, WIDE), each(WIDE, 2 * WIDTH + PREDICTORS)
        self.own, self.from_group = each(WIDTH, WIDTH), each(WIDTH, WIDTH, 2 * STAGES)
        self.update, self.guess = each(WIDTH, WIDTH), each(WIDTH, 1)
        self.local = nn.Linear(WIDTH, layout.BLOCK_OUTPUTS)
        self.judge, self.verdict = nn.Linear(WIDE + WIDTH + 1, WIDE), nn.Linear(WIDE, layout.IMAGE_OUTPUTS)

    def first_layer(self) -> tuple[Tensor, Tensor]:
        """Return its weight and bias with the standardisation folded in."""
        weight = self.read.weight / self.spread
        return weight, self.read.bias - weight @ self.centre

    def forward(self, batch: Batch) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Return what it says of each block and of each image, and each stage's guess."""
        features, members = batch.features, torch.cat(batch.groups, -1)
        state = self.describe(functional.linear(features, *self.first_layer()).relu_())
        candidates, predictors = (
            LOG_SCALE * features[..., :CANDIDATES],
            features[..., :PREDICTORS].contiguous(),
        )
        guesses = [torch.zeros(())]
        for stage in range(STAGES):
            state = state + self.compare[stage]((candidates - guesses[-1]).tanh())
            gates = (GATE_LIMIT * (self.gates[stage](state) / GATE_LIMIT).tanh()).exp()
            shares = [
                *(part * gates[..., kind, None] for kind, part in enumerate(batch.groups)),
                gates[..., 2:],
            ]
            attention = torch.cat(shares, -1)
            means = attention.mT @ state / (attention.sum(1)[..., None] + 1e-4)
            by_brightness, by_place, overall = means.split([part.shape[-1] for part in shares], 1)
            whole = self.whole[stage](overall.flatten(1)).relu()[:, None]
            scaling, shift, exponents = self.from_whole[stage](whole).split([WIDTH, WIDTH, PREDICTORS], -1)
            messages = (
                self.from_group[2 * stage](by_brightness) + shift,
                self.from_group[2 * stage + 1](by_place),
            )
            hidden = torch.baddbmm(self.own[stage](state) * (1 + scaling), members, torch.cat(messages, 1))
            state = state + self.update[stage](hidden.relu_())
            guesses.append(self.guess[stage](state) + predictors @ exponents.mT)
        state = state.relu()
        blocks = self.local(state) + guesses[-1] * torch.tensor([1.0, 1, 1, 0])
        size = (batch.whole[:, :1].clamp(max=state.shape[1]) / layout.MOST_SEEN).log()
        summary = torch.cat([whole[:, 0], state.mean(1), size], 1)
        return blocks, self.verdict(self.judge(summary).relu()), guesses[1:]


def softened(errors: Tensor, knee: float) -> Tensor:
    """Return the size of small errors and the logarithm of large ones, so that hopeless images drown no others."""
    return knee * (errors.abs() / knee).log1p()


def level_errors(blocks: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
    """Return each image's true std over its estimate, and each channel's, as logarithms."""
    truth, estimate = (
        (values[..., layout.VARIANCES] + batch.present.log()[..., None]).logsumexp(1)
        for values in (batch.blocks, blocks)
    )
    return (truth.logsumexp(1) - estimate.logsumexp(1)) / 2, (truth - estimate) / 2


def interval_of(whole: Tensor) -> Tensor:
    return (whole[:, layout.INTERVAL].clamp(max=4) - layout.INTERVAL_OFFSET).exp()


def interval_loss(whole: Tensor, error: Tensor) -> Tensor:
    """The quantile loss, taken relative to the interval's width so that narrow ones matter too."""
    ends = interval_of(whole)
    beyond = error.detach()[:, None] * torch.tensor([-1.0, 1.0]) - ends
    pinball = torch.maximum((1 - OUTSIDE) * beyond, -OUTSIDE * beyond)
    return (pinball / (ends.detach().mean(1, keepdim=True) + 0.01)).mean()


def tail_loss(predicted: Tensor, truth: Tensor) -> Tensor:
    """Any tail weight below 0 means none. A truth of NaN is unknown."""
    predicted = predicted.where((truth > 0) | (predicted > -0.03), -0.03)
    return (softened(predicted - truth.nan_to_num(), 0.3) * ~truth.isnan()).mean()


def loss(outputs: tuple[Tensor, Tensor, list[Tensor]], batch: Batch) -> Tensor:
    blocks, whole, guesses = outputs
    error, by_channel = level_errors(blocks, batch)
    missed = blocks - batch.blocks
    level, coloured = batch.blocks[..., layout.VARIANCES].mean(-1, keepdim=True), batch.whole[:, 1, None] > 1

    def missed_in(columns: slice) -> Tensor:
        return (whole[:, columns] - batch.whole[:, columns]).abs()

    terms = (
        softened(error, 0.2).mean(),
        0.3 * softened(by_channel, 0.3).mean(),
        0.25 * softened(missed[..., layout.VARIANCES], 1).mean(),
        0.04 * softened(torch.cat(guesses, -1) - level, 1).mean(),
        0.06 * missed[..., layout.TEXTURE].abs().mean(),
        0.15 * interval_loss(whole, error),
        0.3 * tail_loss(whole[:, layout.TAIL], batch.whole[:, layout.TAIL]),
        0.3
        * functional.binary_cross_entropy_with_logits(whole[:, layout.LOGITS], batch.whole[:, layout.LOGITS]),
        0.15 * (missed_in(layout.COLOURS) * coloured).mean(),
        0.08 * missed_in(layout.SPECTRA).mean(),
    )
    return torch.stack(terms).sum()
