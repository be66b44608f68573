from experiments.benchmarks.librosa_reference import *  # noqa: F403
