"""LSTMs that read the frames as steps, alone or after convolutions."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from stetho.models._layers import Head, TimeConvolutions, TimeSteps, check_choice, check_sizes, initialise


class Recurrent(nn.Module):
    """Optional 1-D convolutions, a stack of LSTMs, a readout and dense layers.

    The readout is the `mean` over steps, the `last` state of each direction, or every step after a
    max-pool of two (`flatten`). With `per_frame` there is none: the dense layers answer for each step.
    """

    def __init__(
        self,
        rows: int,
        frames: int,
        classes: int,
        channels: Sequence[int] = (),
        kernel: int = 5,
        hidden: Sequence[int] = (64,),
        bidirectional: bool = False,
        dropout: float = 0.1,
        readout: str = "mean",
        readout_norm: bool = False,
        dense: Sequence[int] = (),
        dense_dropout: float | Sequence[float] = 0.0,
        single_output: bool = False,
        per_frame: bool = False,
        time_reduction: int = 2,
    ) -> None:
        super().__init__()
        check_sizes(hidden=hidden)
        check_choice("readout", readout, ("mean", "last", "flatten"))
        self.blocks = TimeConvolutions(
            rows, frames, channels, kernel, dropout, TimeSteps(per_frame, time_reduction)
        )
        width = self.blocks.rows
        self.lstms = nn.ModuleList()
        for units in hidden:
            self.lstms.append(nn.LSTM(width, units, batch_first=True, bidirectional=bidirectional))
            width = units * (2 if bidirectional else 1)
        self.dropout = nn.Dropout(dropout)
        self.bidirectional, self.readout, self.per_frame = bidirectional, readout, per_frame
        self.pool = nn.MaxPool1d(min(2, self.blocks.frames))
        if readout == "flatten" and not per_frame:
            width *= max(1, self.blocks.frames // 2)
        self.norm = nn.BatchNorm1d(width) if readout_norm else nn.Identity()
        self.head = Head(width, classes, dense, dense_dropout, single_output and not per_frame)
        initialise(self)

    def forward(self, features: Tensor) -> Tensor:
        steps = self.blocks(features).transpose(1, 2)
        for lstm in self.lstms:
            steps = self.dropout(lstm(steps)[0])
        if self.per_frame:
            return self.head(self.norm(steps.transpose(1, 2)).transpose(1, 2)).transpose(1, 2)
        return self.head(self.norm(self._read_out(steps)))

    def _read_out(self, steps: Tensor) -> Tensor:
        if self.readout == "mean":
            return steps.mean(dim=1)
        if self.readout == "flatten":
            return self.pool(steps.transpose(1, 2)).flatten(1)
        if not self.bidirectional:
            return steps[:, -1]
        forward, backward = steps.chunk(2, dim=2)
        return torch.cat([forward[:, -1], backward[:, 0]], dim=1)
