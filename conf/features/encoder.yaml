# A published audio encoder, frozen. Needs the extra `transformers`. Its rows are not frequencies: use model=cnn1d.
_target_: stetho.features.encoder.Encoder
name: openai/whisper-tiny # on Hugging Face, or a folder: Whisper, AST, wav2vec 2.0, HuBERT or WavLM
revision: null # null takes the newest; the run records the commit, or the folder's checksum
layer: null # counted from 1; null is the encoder's own output
frame_seconds: 0.16 # its frames are averaged to about this length; null keeps them all
pad: false # true pads each window to 30 s for Whisper, as in its training
time_average: false
