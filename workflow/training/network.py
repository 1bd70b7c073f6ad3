"""The network: a U-Net with attention at its coarsest level. It needs PyTorch."""

import io
import json
import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, cast

import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional

from shadeflow.core.errors import InputError
from shadeflow.io.atomic import atomic_path
from shadeflow.reconstruction.prior.inputs import CHANNEL_COUNT

_HEAD_COUNT = 4


class Residual(nn.Module):
    """A residual block of two convolutions. It starts as the identity, so it needs no norm."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1)
        self.last = nn.Conv2d(width, width, 3, padding=1, bias=False)
        nn.init.zeros_(self.last.weight)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.last(self.first(x).relu_())


class Attention(nn.Module):
    """Multi-head self-attention, which propagates the light and the material globally."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.head_size = width // _HEAD_COUNT
        self.first = nn.Conv2d(width, 3 * width, 1)
        self.last = nn.Conv2d(width, width, 1, bias=False)
        nn.init.zeros_(self.last.weight)

    def forward(self, x: Tensor) -> Tensor:
        scaled = x * (x.square().mean(1, keepdim=True) + 1e-4).rsqrt()
        heads = self.first(scaled).reshape(x.shape[0], 3, _HEAD_COUNT, self.head_size, -1)
        query, key, value = heads.unbind(1)
        weights = (key.transpose(2, 3) @ query / self.head_size**0.5).softmax(2)
        return x + self.last((value @ weights).reshape(x.shape))


class Network(nn.Module):
    """From features (B, CHANNELS, S, S) to maps (B, 6, S, S), where 16 divides S.

    The maps are an unnormalized normal, the log of the gain that makes the image matte, and the
    logs of the expected errors of both. `widths` are the channel counts at 1/2 to 1/16 of S.
    """

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.widths = list(widths)
        # The layers' names are the keys of the weights in exported files, so they are fixed.
        fine, *inner, coarse = widths
        self.stem = nn.Conv2d(CHANNEL_COUNT, fine, 4, 2, 1)
        self.reduce = nn.ModuleList(
            nn.Conv2d(a, b, 4, 2, 1) if k == 0 else nn.Conv2d(a, b, 2, 2)
            for k, (a, b) in enumerate(pairwise(widths))
        )
        middle = [block(coarse) for block in (Residual, Attention, Residual, Attention)]
        self.down = nn.ModuleList([*map(Residual, inner), nn.Sequential(*middle)])
        self.widen = nn.ModuleList(nn.Conv2d(b, a, 1) for a, b in pairwise(widths))
        self.up = nn.ModuleList(map(Residual, (fine, *inner)))
        self.head = nn.Conv2d(fine, 6 * 4, 1)
        with torch.no_grad():
            self.head.weight.mul_(0.1)
            start = torch.tensor([0, 0, 1, 0, -1.2, -2])
            self.get_parameter("head.bias").copy_(start.repeat_interleave(4))

    def forward(self, x: Tensor) -> Tensor:
        skips = [self.stem(x)]
        x = skips[0].relu()
        for reduce, block in zip(self.reduce, self.down, strict=True):
            x = block(reduce(x))
            skips.append(x)
        for k in reversed(range(len(self.up))):
            upsampled = functional.interpolate(self.widen[k](x), scale_factor=2.0, mode="bilinear")
            x = self.up[k](skips[k] + upsampled)
        return functional.pixel_shuffle(self.head(x), 2)


def export_network(network: Network, path: Path, card: dict[str, Any]) -> None:
    """Write `network` for images of any size, with `card` as its training metadata."""
    file, dynamic_axes = io.BytesIO(), {0: "images", 2: "rows", 3: "columns"}
    with warnings.catch_warnings():
        # The tracer is deprecated, but its successor is far slower and records source paths.
        warnings.simplefilter("ignore", DeprecationWarning)
        torch.onnx.export(
            network,
            (torch.zeros(2, CHANNEL_COUNT, 32, 48),),
            cast(Any, file),  # the stubs accept only a path
            input_names=["features"],
            output_names=["maps"],
            dynamic_axes={"features": dynamic_axes, "maps": dynamic_axes},
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(file.getvalue())
    onnx.helper.set_model_props(model, {"card": json.dumps({**card, "widths": network.widths})})
    with atomic_path(path) as partial:
        partial.write_bytes(model.SerializeToString())


def read_network(path: Path) -> Network:
    """Return the network that `export_network` wrote, for further training."""
    contents = path.read_bytes()
    try:
        model = onnx.load_from_string(contents)
        network = Network(json.loads(model.metadata_props[0].value)["widths"])
        saved = {
            x.name: torch.tensor(onnx.numpy_helper.to_array(x)) for x in model.graph.initializer
        }
        network.load_state_dict({name: saved[name] for name in network.state_dict()})
    except Exception as error:  # Protobuf, JSON and PyTorch each raise different types
        raise InputError(
            f"{path} is damaged, or `make prior` did not export it. Change `prior.start`."
        ) from error
    return network
