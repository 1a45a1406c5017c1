"""The stack network's weights in PyTorch, and its loss. Its steps are those of `noiseest.stack.network.forward`."""

from dataclasses import dataclass

import torch
from model import OUTSIDE, softened
from torch import Tensor, nn
from torch.nn import functional

from noiseest.network.layers import STAGES
from noiseest.stack.network import EVERY_TILE, GROUPS, HEADS, LARGEST_GROUPS, VERDICTS, forward

# The width of a tile's state, and that of the layers that read the features and sum up the whole.
WIDTH, WIDE = 64, 96


@dataclass(frozen=True)
class StackBatch:
    """Some tiles of some stacks, as (stacks, tiles, columns). The columns are those of `stacks.samples.sample`."""

    readings: Tensor
    context: Tensor
    present: Tensor
    groups: list[Tensor]
    truth: Tensor
    whole: Tensor


class StackNetwork(nn.Module):
    def __init__(self, readings: int, context: int) -> None:
        super().__init__()
        shapes = {
            "read": (readings + context + len(LARGEST_GROUPS), WIDE),
            "describe": (WIDE, WIDTH),
            "last_move": (2 + 2 * GROUPS, WIDTH),
            "overview": (4 * readings + context, WIDE),
            "from_overview": (WIDE, WIDE),
            "head.whole": (WIDE + WIDTH, WIDE),
            "head.plane": (WIDTH, WIDE),
            "interval": (WIDE, 2),
            "verdicts": (WIDE, len(VERDICTS)),
        }
        outputs = {
            "pool_gate": HEADS,
            "own": WIDTH,
            "update": WIDTH,
            "pick": readings,
            "offset": 1,
            "weigh": 1,
        }
        for stage in range(STAGES):
            shapes |= {f"{name}.{stage}": (WIDTH, count) for name, count in outputs.items()}
            shapes |= {
                f"from_group.{stage}.{kind}": (WIDE if kind == EVERY_TILE else WIDTH, WIDTH)
                for kind in range(GROUPS)
            }
            shapes |= {
                f"global_in.{stage}": (WIDE + WIDTH, WIDE),
                f"global_out.{stage}": (WIDE, WIDE),
                f"scale.{stage}": (WIDE, WIDTH),
            }
            shapes |= {f"compare.{stage}": (readings, WIDTH), f"mix.{stage}": (WIDTH, 1 + GROUPS)}
        self.names, self.layers = list(shapes), nn.ModuleList(nn.Linear(*shape) for shape in shapes.values())
        with (
            torch.no_grad()
        ):  # at first each stage moves a tile a little of the way to the mean of its readings
            for name, layer in zip(self.names, self.layers, strict=True):
                if name.startswith(("mix", "offset", "from_group")):
                    layer.weight *= 0.3 if name.startswith("from_group") else 0.1
                    layer.bias.fill_(0.05 * name.startswith("mix"))

    def weights(self) -> dict[str, Tensor]:
        layers = list(zip(self.names, self.layers, strict=True))
        matrices = {f"{name}.weight": layer.weight.T for name, layer in layers}
        return matrices | {f"{name}.bias": layer.bias for name, layer in layers}

    def forward(self, batch: StackBatch) -> tuple[list[Tensor], Tensor, Tensor]:
        return forward(self.weights(), batch.readings, batch.context, batch.present, batch.groups, torch)


def level_errors(guess: Tensor, batch: StackBatch) -> tuple[Tensor, Tensor]:
    """Return each stack's true std over its estimate, and each plane's, as logarithms."""
    variances = batch.present * torch.cat([batch.truth, guess], -1).clamp(-30, 30).exp()
    of_stacks, of_planes = variances.sum(1).log(), (batch.groups[0].mT @ variances + 1e-20).log()
    return (of_stacks[..., 0] - of_stacks[..., 1]) / 2, (of_planes[..., 0] - of_planes[..., 1]) / 2


def loss(outputs: tuple[list[Tensor], Tensor, Tensor], batch: StackBatch) -> Tensor:
    guesses, ends, verdicts = outputs
    error, by_plane = level_errors(guesses[-1], batch)
    tiles = batch.present / batch.present.sum(1, keepdim=True)
    planes = (batch.groups[0].mT @ tiles)[..., 0]  # each plane's share of the tiles
    by_tile = (softened(torch.cat(guesses, -1) - batch.truth, 0.7) * tiles).sum(1).mean(0)
    # The quantile loss, taken relative to the interval's width so that narrow ones matter too.
    beyond = by_plane.detach()[..., None] * torch.tensor([-1.0, 1.0]) - ends
    pinball = torch.maximum((1 - OUTSIDE) * beyond, -OUTSIDE * beyond) / (
        ends.detach().mean(-1, keepdim=True) + 0.01
    )
    terms = (
        softened(error, 0.15).mean(),
        0.4 * (softened(by_plane, 0.15) * planes).sum(1).mean(),
        # The root mean square keeps one odd plane among many from being neglected.
        0.3 * ((softened(by_plane, 0.15).square() * planes).sum(1) + 1e-8).sqrt().mean(),
        0.25 * by_tile[-1] + 0.02 * by_tile[:-1].sum(),
        0.15 * (pinball.mean(-1) * planes).sum(1).mean(),
        0.2 * (verdicts[:, 0, :2] - batch.whole[:, :2]).abs().mean(),
        0.1 * functional.binary_cross_entropy_with_logits(verdicts[:, 0, 2:], batch.whole[:, 2:]),
    )
    return torch.stack(terms).sum()
