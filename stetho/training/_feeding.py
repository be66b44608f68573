"""Joins a training side, its augmentation and its loss into what Lightning trains."""

import numpy as np
import torch

from stetho.data.augment import WaveformAugment, augmented_classes
from stetho.data.balance import class_weights, wanted_shares
from stetho.data.batches import TrainingBatches
from stetho.data.copies import augments_each_batch
from stetho.data.examples import Example, labels_of
from stetho.models.classifier import Classifier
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

    loss_weights = weights if balance.method == "class_weights" else np.ones(len(classes))
    lesson = target.lesson(loss_weights, trainer.label_smoothing, balance.focal_gamma)
    batches = TrainingBatches(
        train,
        trainer.batch_size,
        trainer.windows_per_item,
        seed,
        audio,
        sampling_weights=weights[labels] if balance.method == "sampler" else None,
        transform=transform if augments_each_batch(augment, balance) else None,
        truth=lesson.truth,
    )
    module = ClassifierTraining(
        classifier, lesson.loss, trainer, augment, torch.tensor(augmented), len(batches), target.keeps_time
    )
    return module, batches
