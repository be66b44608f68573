"""Estimates the chip's work from instruction counts. No ESP32 is involved."""

import math
import re
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from stetho.edge.errors import StethoError
from stetho.edge.files import write_text
from stetho.export.esp32.chain import compile_driver
from stetho.export.esp32.micro import Layer
from stetho.export.esp32.tables import Tables

CLOCK_HZ = 240e6
# For load and FPU stalls, taken branches and flash cache misses. The benchmark checks it against a
# time that Espressif measured on the chip.
CYCLES_PER_INSTRUCTION = 2.0
INSTALL_TOOLS = "apt-get install gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf qemu-system-misc"

# Like the LX6: 32 bits, a hardware multiplier, a single-precision FPU, no vector unit.
_COMPILER = [
    *["riscv64-unknown-elf-gcc", "-march=rv32imafc", "-mabi=ilp32f"],
    *["--specs=picolibc.specs", "--oslib=semihost", "--crt0=semihost"],
    "-Wl,--defsym=__flash=0x80000000,--defsym=__flash_size=0x1000000",
    "-Wl,--defsym=__ram=0x81000000,--defsym=__ram_size=0x4000000,--defsym=__stack_size=0x10000",
]
_QEMU = [
    "qemu-system-riscv32",
    "-M",
    "virt",
    "-bios",
    "none",
    "-nographic",
    "-semihosting",
    "-icount",
    "shift=0",
]


@dataclass(frozen=True)
class Instructions:
    """For one window, and the hop of sound before it."""

    front_end: int  # everything from the ADC's codes to the features
    network: int
    method: str  # "qemu" or "formula"

    @property
    def seconds(self) -> float:
        return (self.front_end + self.network) * CYCLES_PER_INSTRUCTION / CLOCK_HZ


def can_count() -> bool:
    if not (shutil.which(_COMPILER[0]) and shutil.which(_QEMU[0])):
        return False
    specs = subprocess.run([_COMPILER[0], "-print-file-name=picolibc.specs"], capture_output=True, text=True)
    return Path(specs.stdout.strip()).is_absolute()


def count_under_qemu(layers: Sequence[Layer], generated: Path, scratch: Path) -> Instructions:
    sizes = [math.prod(shape) for layer in layers for shape in (layer.source, layer.result)]
    sizes += [layer.result[2] * math.prod(layer.kernel) * layer.depth for layer in layers]
    rows = "".join(
        "    {{{{{}, {}, {}}}, {{{}, {}, {}}}, {}, {}, {}, {}, {}}},\n".format(
            *layer.source, *layer.result, *layer.kernel, *layer.stride, layer.depth
        )
        for layer in layers
    )
    write_text(scratch / "layers.h", f"#define LARGEST_TENSOR {max(sizes)}\nlayer layers[] = {{\n{rows}}};\n")
    compile_driver(_COMPILER, "count.c", generated, scratch / "count")
    ran = subprocess.run([*_QEMU, "-kernel", scratch / "count"], input="", capture_output=True, text=True)
    counts = re.search(r"instructions (\d+) (\d+)", ran.stdout + ran.stderr)
    if not counts:
        raise StethoError(f"{_QEMU[0]} gave no instruction counts. Check that program:\n{ran.stderr[-1500:]}")
    return Instructions(int(counts[1]), int(counts[2]), "qemu")


def count_by_formula(layers: Sequence[Layer], tables: Tables) -> Instructions:
    """Needs no tools. Each cost is what the loop took under QEMU, rounded up."""
    sizes = tables.constants
    passes = 1 + bool(sizes["top_db"]) + bool(sizes["subtract_band_mean"] or sizes["subtract_window_mean"])
    per_adc_sample, per_sample = 560, 60 + 6 * sizes["taps"] + 20 * sizes["filters"]
    per_frame = passes * (sizes["fft"] * (70 + 11 * math.log2(sizes["fft"])) + 130 * sizes["bands"])
    per_frame += sizes["rows"] * (40 + 6 * sizes["bands"] * sizes["cepstral"])
    front_end = sizes["hop"] * (per_sample + per_adc_sample * sizes["down"] / sizes["up"])
    network = sum(
        math.prod(layer.result) * (50 + math.prod(layer.kernel) * (16 + 8 * layer.depth) * bool(layer.depth))
        for layer in layers
    )
    return Instructions(round(front_end + sizes["frames"] * per_frame), network, "formula")
