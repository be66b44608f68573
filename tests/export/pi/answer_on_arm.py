"""For the emulated Pi: `answer_on_arm.py BUNDLE FOLDER` answers FOLDER's sounds with each graph there."""

import pickle
import platform
import sys
from pathlib import Path

sys.path.insert(0, sys.argv[1])

from stetho_edge.bundle import Bundle
from stetho_edge.decode import decode
from stetho_edge.spec import ModelSpec

folder = Path(sys.argv[2])
spec = ModelSpec.load(folder)
sounds = [decode(file) for file in sorted(folder.glob("sounds/*"))]
answers = {}
for graph in folder.glob("*.onnx"):
    model = Bundle(spec, "", graph.read_bytes())
    answers[graph.stem] = [vars(model.answer(sound.samples, sound.rate)) for sound in sounds]
(folder / "answers.pickle").write_bytes(pickle.dumps((platform.machine(), answers)))
