"""What each run's model takes of the ESP32, how its firmware answers, and how good the compute estimate is.

    python -m experiments.benchmarks.tiny
    python -m experiments.benchmarks.esp32 runs/tiny/*/

Needs the esp32 extra, the RISC-V compiler and QEMU.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from stetho.edge.files import write_text
from stetho.export.bundling import export_model
from stetho.export.esp32 import compute
from stetho.export.esp32.chain import PORTABLE
from stetho.export.esp32.micro import Layer

RESULT = Path(__file__).parents[1] / "results" / "esp32.txt"
_GENERATED = Path("firmware") / PORTABLE / "generated"
# The README of espressif/esp-nn: person detection on an ESP32 at 240 MHz.
PUBLISHED_MS = {"with ESP-NN": 380, "without": 4084}


def _person_detector() -> Iterator[Layer]:
    """MobileNet v1 at a quarter of its width, on 96 x 96 grey pixels."""
    side, depth = 48, 8
    yield Layer((96, 96, 1), (side, side, depth), (3, 3), (2, 2), 1)
    for width, stride in [
        (16, 1),
        (32, 2),
        (32, 1),
        (64, 2),
        (64, 1),
        (128, 2),
        *[(128, 1)] * 5,
        (256, 2),
        (256, 1),
    ]:
        before, side = side, side // stride
        yield Layer((before, before, depth), (side, side, depth), (3, 3), (stride, stride), 1)
        yield Layer((side, side, depth), (side, side, width), depth=depth)
        depth = width
    yield Layer((side, side, depth), (1, 1, depth), (side, side), (1, 1), 1)
    yield Layer((1, 1, depth), (1, 1, 2), depth=depth)


def _describe(run: Path, bundle: Path) -> list[str]:
    exported = export_model(str(run), "esp32", bundle)
    counts = exported.manifest.details["instructions_per_window"]
    return [
        exported.manifest.version,
        *exported.summary,
        f"Instructions a window: {counts['front_end']:,} from ADC to features, "
        f"{counts['network']:,} in the network",
        "",
    ]


def main(runs: list[Path]) -> None:
    lines = ["No board was used; nothing here is timed.", ""]
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for number, run in enumerate(runs):
            lines += _describe(run, bundle := scratch / str(number) / "bundle")
        detector = compute.count_under_qemu(list(_person_detector()), bundle / _GENERATED, scratch).network
    published = ", ".join(f"{ms:,} ms {kernels}" for kernels, ms in PUBLISHED_MS.items())
    lines += [
        "The network estimate, applied to the layer shapes of Espressif's person detector:",
        f"  estimated {1000 * compute.Instructions(0, detector, 'qemu').seconds:.0f} ms "
        f"({detector:,} instructions)",
        f"  Espressif measured {published}",
    ]
    write_text(RESULT, "\n".join(lines) + "\n")
    print(*lines, sep="\n")


if __name__ == "__main__":
    main([Path(word) for word in sys.argv[1:]] or sys.exit(__doc__))
