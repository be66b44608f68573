"""The short-time power spectrum behind the front ends."""

import copy
import math

import numpy as np
import torch
from torch import Tensor, nn

from stetho.edge.errors import StethoError

from ._base import FrontEnd, flag, is_plain_array, keep_table, one_of, whole
from ._frames import cut_frames
from ._matrix_dft import MatrixDFT

_RAISED_COSINES = {"hann": 0.5, "hamming": 0.54}
_DEFAULT_FRAME_SECONDS = 0.064
_MAX_FFT = 16384
_LEAST_FUSED_FFT = 1024  # below this, loading numba costs more than it saves


def frame_sizes(sample_rate: int, n_fft: int | None, hop: int | None) -> tuple[int, int]:
    """Unless given: the first power of two that spans 64 ms, and half of that."""
    if n_fft is None:
        n_fft = 2 ** math.ceil(math.log2(sample_rate * _DEFAULT_FRAME_SECONDS))
    n_fft = whole("n_fft", n_fft, 16, _MAX_FFT)
    return n_fft, whole("hop", n_fft // 2 if hop is None else hop, 1, _MAX_FFT)


def periodic_window(name: str, length: int) -> np.ndarray:
    level = _RAISED_COSINES[one_of("window", name, list(_RAISED_COSINES))]
    return level - (1 - level) * np.cos(2 * np.pi * np.arange(length) / length)


class Spectrogram(nn.Module):
    """(batch, samples) -> power (batch, frames, n_fft // 2 + 1). `center` pads n_fft // 2 zeros each side."""

    window: Tensor

    def __init__(
        self, sample_rate: int, n_fft: int | None, hop: int | None, window: str = "hann", center: bool = True
    ) -> None:
        super().__init__()
        self.n_fft, self.hop = frame_sizes(sample_rate, n_fft, hop)
        self.center = flag("center", center)
        self.frequencies = np.fft.rfftfreq(self.n_fft, 1 / sample_rate)
        keep_table(self, "window", periodic_window(window, self.n_fft))
        self._fusable = self.n_fft.bit_count() == 1 and self.n_fft >= _LEAST_FUSED_FFT
        # A frame of chest sound can span 110 dB. Float32 then errs by 0.1 dB in the quiet bands, and
        # differently in torch and in ONNX Runtime. For short frames, float64 costs little.
        self._precision = torch.float32 if self._fusable else torch.float64
        self._for_export = MatrixDFT(self.n_fft, self._precision)

    def forward(self, windows: Tensor, filters: Tensor | None = None) -> Tensor:
        """With `filters` (bands, bins), the power in each band."""
        lead = self.n_fft // 2 if self.center else 0
        count = 1 + (windows.shape[1] + 2 * lead - self.n_fft) // self.hop
        if count < 1:
            raise StethoError(
                f"A window of {windows.shape[1]} samples is shorter than features.n_fft={self.n_fft}. "
                "Lower n_fft or lengthen the window."
            )
        if self._fusable and is_plain_array(windows):
            from ._fused import band_power

            table = None if filters is None else filters.numpy()
            fused = band_power(windows.numpy(), self.window.numpy(), self.hop, lead, count, table)
            return torch.from_numpy(fused)
        frames = cut_frames(windows, self.n_fft, self.hop, lead, count) * self.window
        if torch.compiler.is_exporting():
            return self._for_export(frames, filters)
        precise = frames if frames.is_mps else frames.to(self._precision)  # MPS has no float64
        spectrum = torch.fft.rfft(precise).to(frames.dtype.to_complex())
        power = torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)
        return power if filters is None else power @ filters.T


def quick_copy(front_end: nn.Module) -> nn.Module:
    """For augmented batches, where rounding does not matter: short frames take the fused kernel too."""
    quick = copy.deepcopy(front_end)
    for part in quick.modules():
        if isinstance(part, Spectrogram):
            part._fusable = part.n_fft.bit_count() == 1
        elif isinstance(part, FrontEnd):
            part.precision = torch.float32
    return quick
