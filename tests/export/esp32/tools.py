"""What these tests need of the computer."""

import shutil
from importlib.util import find_spec

from tests.support import need

STRICT_C = ["-Wall", "-Wextra", "-Werror", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


def need_compiler():
    need(shutil.which("cc"), "needs a C compiler: apt-get install gcc")


def need_converter():
    need_compiler()
    need(find_spec("tflite_micro"), "needs the esp32 extra: ./run uv sync --extra esp32")


def need_qemu():
    from stetho.export.esp32 import compute

    need(compute.can_count(), f"needs a RISC-V compiler and QEMU: {compute.INSTALL_TOOLS}")
