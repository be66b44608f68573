from .spectrogram import quick_copy as quick_copy
