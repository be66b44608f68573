"""A user's own network, with a fault that only saving shows."""

import torch
from torch import nn


class Forgetful(nn.Module):
    def __init__(self, rows, frames, classes):
        super().__init__()
        self.mixing = torch.randn(rows, 8)  # neither a parameter nor a buffer
        self.head = nn.Linear(8, classes)

    def forward(self, features):
        return self.head(features.mean(dim=2) @ self.mixing)
