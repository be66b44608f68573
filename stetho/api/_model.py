"""stetho.load, and the model that it returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

from stetho.api._calls import PathLike, as_path, as_reference, contained, stetho_errors
from stetho.api._display import Summarised
from stetho.api._sound import Sound, read_sound
from stetho.edge.predictor import Prediction, Predictor

if TYPE_CHECKING:
    from stetho.api._registry import Registered

AnyModel: TypeAlias = "PathLike | Model | Registered"


@dataclass(frozen=True, repr=False)
class Answer(Summarised, Prediction):
    """A model's answer. `Model.predict` describes its fields."""

    notes: list[str] = field(default_factory=list, kw_only=True)

    def _lines(self) -> list[str]:
        ranked = sorted(self.probabilities.items(), key=lambda pair: -pair[1])
        lines = ["Record again" if self.warnings else self.label]
        lines += [f"  {probability:.2f}  {name}" for name, probability in ranked]
        if (point := self.operating_point) and not self.warnings:
            lines.append(
                f"{'Flagged' if point['flagged'] else 'Not flagged'}: {point['score']:.2f} not normal, "
                f"against a threshold of {point['threshold']:.2f}"
            )
        return (
            lines + [f"Warning: {text}" for text in self.warnings] + [f"Note: {text}" for text in self.notes]
        )


class Model(Summarised):
    """A trained classifier, from `load` or from a run's `.model`.

    Attributes:
        classes: The names that it can answer.
        sample_rate: In Hz. Sound at another rate is resampled.
        reference: Its folder, or its registered version.

    Example:
        >>> run.model.classes, run.model.sample_rate
        (['crackle', 'normal', 'wheeze'], 4000)
    """

    def __init__(self, predictor: Predictor, reference: str) -> None:
        self.predictor = predictor
        self.reference: str = reference
        self.classes: list[str] = list(predictor.spec.classes)
        self.sample_rate: int = predictor.spec.audio.sample_rate

    def predict(self, audio: Sound, rate: float | None = None) -> Answer:
        """Classify one recording.

        Args:
            audio: The path of a WAV, FLAC, MP3, OGG or M4A file, such a file opened as binary, or samples.
                Samples are floats from -1 to 1, or PCM as int16, int32, int8 or uint8. Of two axes, the
                longer is time and the other holds the channels.
            rate: Of the samples, in Hz. A file states its own.

        Returns:
            `.label`, the most probable class; `.probabilities`, from 0 to 1 by class; `.warnings`, reasons
            to record again and not trust the label; `.operating_point`, with the stored `threshold`, the
            `score` and whether it is `flagged`, or None; `.window_probabilities`, (windows, classes) in
            order of time; and `.notes`, caveats about the model.

        Example:
            >>> import soundfile
            >>> model = stetho.load(run)
            >>> samples, rate = soundfile.read("a.wav")
            >>> model.predict(samples, rate).probabilities == model.predict("a.wav").probabilities
            True
        """
        return self._answer(self._predict(audio, rate))

    def _predict(self, audio: Sound, rate: float | None = None) -> Prediction:
        with stetho_errors():
            sound = read_sound(audio, rate)
            return self.predictor.predict(sound.samples, sound.rate)

    def _answer(self, prediction: Prediction) -> Answer:
        return Answer(**vars(prediction), notes=self._notes())

    def _notes(self) -> list[str]:
        spec = self.predictor.spec
        synthetic = ["This model was trained on synthetic sound and knows no real patient."] * spec.synthetic
        return synthetic + ["This model comes from a leaky run, whose figures flatter it."] * spec.leaky

    def _lines(self) -> list[str]:
        spec = self.predictor.spec
        return [
            f"Model {spec.name}",
            f"Classes: {', '.join(self.classes)}",
            f"Hears windows of {spec.audio.window / self.sample_rate:g} s at {self.sample_rate:,} Hz",
            f"From {self.reference}",
            *(f"Note: {note}" for note in self._notes()),
        ]


@contained
def load(model: AnyModel) -> Model:
    """Open a model to predict with. A Raspberry Pi bundle runs without torch.

    Args:
        model: A run, a run's or a bundle's folder, "models:/NAME@ALIAS" or "models:/NAME/VERSION".

    Example:
        >>> model = stetho.load(run.path)
        >>> model.predict("a.wav").label in model.classes
        True
    """
    from stetho.registry.locate import load_predictor, registered_version

    reference = as_reference(model)
    if version := registered_version(reference):  # an alias may move while the model is in use
        return Model(load_predictor(str(version)), str(version))
    return Model(load_predictor(reference), str(as_path(reference, "The model").absolute()))
