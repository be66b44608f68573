"""Builds the ESP-IDF project for a trained model, and holds it to the chip's budget."""

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy.special import softmax

from stetho._paths import shipped
from stetho.export.esp32 import budget, compute
from stetho.export.esp32.c_source import write_model
from stetho.export.esp32.chain import PORTABLE, ChipAnswer, HostChain
from stetho.export.esp32.convert import quantise, to_float_model
from stetho.export.esp32.equalise import equalised
from stetho.export.esp32.micro import MicroNetwork, layers_of, resolver_methods
from stetho.export.esp32.tables import Tables, input_tables, signal_tables, threshold_tables
from stetho.models.classifier import Classifier
from stetho.models.trained import TrainedModel

_USUAL_SHARE = 0.85
_NOT_FOR_THE_CHIP = shutil.ignore_patterns(
    "host", "build", "managed_components", "sdkconfig", "sdkconfig.old"
)


@dataclass(frozen=True)
class Firmware:
    network: MicroNetwork
    chain: HostChain
    memory: budget.Memory
    instructions: compute.Instructions

    def classify(self, recordings: Iterable[np.ndarray]) -> Iterator[ChipAnswer]:
        """What the chip would answer for each array of ADC codes."""
        return self.chain.classify(recordings, self.network.run)


def build_firmware(
    model: TrainedModel, name: str, windows: np.ndarray, project: Path, scratch: Path, amplifier: float = 1.0
) -> Firmware:
    """Write the project, with int8 ranges from the prepared `windows`.

    The firmware expects sound that is `amplifier` times as loud as the training files.
    """
    spec, classifier = model.spec, model.classifier
    network = _int8_network(classifier, windows)
    operators, layers = resolver_methods(network.flatbuffer), layers_of(network.flatbuffer)

    mean, scale = classifier.scaler.mean.numpy(), classifier.scaler.scale.numpy()
    tables = (
        signal_tables(spec.audio, classifier.front_end) | _network_tables(network) | threshold_tables(spec)
    )
    tables |= input_tables(mean, scale, network.input_step, network.input_zero)
    tables |= Tables({"amplifier_gain": float(amplifier)})
    shutil.copytree(shipped("export/esp32"), project, ignore=_NOT_FOR_THE_CHIP, copy_function=shutil.copyfile)
    generated = project / PORTABLE / "generated"
    write_model(generated, tables, name, spec.classes, operators)
    chain = HostChain(generated, scratch)

    budget.plan_memory(network.arena_bytes, chain.buffer_bytes, 0)  # spares QEMU the largest networks
    if compute.can_count():
        instructions = compute.count_under_qemu(layers, generated, scratch)
    else:
        instructions = compute.count_by_formula(layers, tables)
    budget.check_compute(instructions.seconds, spec.audio.hop / spec.audio.sample_rate)
    memory = budget.plan_memory(network.arena_bytes, chain.buffer_bytes, instructions.seconds)
    sizes = Tables({"arena_bytes": memory.arena_bytes, "ring_samples": memory.ring_samples})
    write_model(generated, tables | sizes, name, spec.classes, operators)
    return Firmware(network, chain, memory, instructions)


@torch.no_grad()
def _int8_network(classifier: Classifier, windows: np.ndarray) -> MicroNetwork:
    """Ranges that span every window, or leave the most extreme out: whichever answers more as torch does."""
    batches = [classifier.scaler(classifier.front_end(batch)) for batch in torch.tensor(windows).split(32)]
    features = torch.cat(batches).numpy()
    peaks = np.abs(features).max(axis=(1, 2))
    usual = features[peaks <= np.quantile(peaks, _USUAL_SHARE)]
    float_model = to_float_model(equalised(classifier.network, torch.from_numpy(usual)), *features.shape[1:])
    resolver_methods(float_model)  # an unsupported operator is better named here than met by the quantiser
    flatbuffers = [quantise(float_model, part) for part in (features, usual)]
    resolver_methods(flatbuffers[0])
    budget.check_model_size(len(flatbuffers[0]))
    expected = torch.cat([classifier.network(batch) for batch in batches]).softmax(1).numpy()

    def error(network: MicroNetwork) -> float:
        logits = np.stack([network.run(network.to_int8(window)) for window in features]) * network.logit_step
        return float(np.abs(softmax(logits, axis=1) - expected).mean())

    return min(map(MicroNetwork, flatbuffers), key=error)


def _network_tables(network: MicroNetwork) -> Tables:
    # The start-up test hears standard normal noise, so that no patient's sound is in the firmware.
    noise = np.random.default_rng(0).standard_normal(network.input_shape)
    features = network.to_int8(noise)
    arrays = {
        "network": np.frombuffer(network.flatbuffer, np.uint8),
        "test_features": features,
        "test_logits": network.run(features),
    }
    return Tables({"logit_scale": network.logit_step}, arrays)
