"""Joins a training side, its augmentation and its loss into what Lightning trains."""

import numpy as np
import torch

from stetho.data.augment import WaveformAugment, augmented_classes
from stetho.data.balance import class_weights, wanted_shares
from stetho.data.batches import TrainingBatches
from stetho.data.copies import augments_each_batch
from stetho.data.examples import Example, labels_of
from stetho.data.sources import weights_by_source
from stetho.data.transforms import Batch
from stetho.models.classifier import Classifier
from stetho.training._epoch import windows_per_item
from stetho.training.class_target import ClassTarget
from stetho.training.module import ClassifierTraining
from stetho.training.settings import RunSettings


def training_for(
    classifier: Classifier, train: list[Example], target: ClassTarget, settings: RunSettings, seed: int
) -> tuple[ClassifierTraining, TrainingBatches]:
    augment, balance, trainer = settings.augment, settings.balance, settings.trainer
    audio, labels, classes = settings.audio_spec(), labels_of(train), target.answers.classes
    weights = class_weights(labels, wanted_shares(balance, classes))
    # Counted on originals: copies must not change which class is the largest.
    originals = np.array(list({example.origin: example.label for example in train}.values()))
    augmented = augmented_classes(augment, classes, originals)
    waveform = WaveformAugment(augment.waveform, audio.sample_rate)

    def transform(windows: np.ndarray, own_labels: np.ndarray) -> None:
        waveform.change_batch(windows, augmented[own_labels])

    def lengths(own_labels: np.ndarray) -> np.ndarray:
        assert waveform.playback
        return waveform.playback.lengths(augmented[own_labels], audio.window)

    def change_lesson(windows: np.ndarray, own_labels: np.ndarray, truth: np.ndarray) -> None:
        normal = np.array(classes)[own_labels] == target.answers.normal_class
        batch = Batch(windows, audio.sample_rate, normal, target.answers.findings, truth)
        waveform.change_lesson(batch, augmented[own_labels])

    drawn = weights[labels]
    if balance.by_source is not None and target.data is not None:
        sources = target.data.items.groupby(["corpus", "device"], dropna=False).ngroup().to_numpy()
        own = sources[[example.origin for example in train]]
        drawn = weights_by_source(labels, own, wanted_shares(balance, classes), balance.by_source)
    loss_weights = weights if balance.method == "class_weights" else np.ones(len(classes))
    lesson = target.lesson(loss_weights, trainer.label_smoothing, balance.focal_gamma)
    batches = TrainingBatches(
        train,
        trainer.batch_size,
        windows_per_item(trainer, train),
        seed,
        audio,
        sampling_weights=drawn if balance.method == "sampler" else None,
        transform=transform if augments_each_batch(augment, balance) else None,
        truth=lesson.truth,
        lengths=lengths if waveform.playback else None,
        change_lesson=change_lesson if waveform.on_lessons else None,
    )
    module = ClassifierTraining(
        classifier, lesson.loss, trainer, augment, torch.tensor(augmented), len(batches), target.keeps_time
    )
    return module, batches
