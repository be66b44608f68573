#!/usr/bin/env bash
# Unpacks a Raspberry Pi's system, with the wheels that a bundle needs, into FOLDER for test_aarch64.py.
#
#     ./run bash tests/export/pi/make_arm64.sh .tools/arm64
#
# Needs Debian's mmdebstrap, and uv. Nothing in FOLDER is run here, and a finished one is kept.
set -euo pipefail
tree=$(realpath -m "${1:?usage: make_arm64.sh FOLDER}")
wanted=$(python -c 'from stetho.export.pi.runtime import requirements; print(requirements([]))')

if [ ! -f "$tree/proc/cpuinfo" ]; then
  mkdir -p "$(dirname "$tree")"
  partial=$(mktemp -d "$tree.XXXXXX")
  trap 'rm -rf "$partial"' EXIT
  # Raspberry Pi OS Bookworm is this Debian, with Python 3.11.
  mmdebstrap --quiet --arch=arm64 --variant=extract --include=base-files,python3,libstdc++6 bookworm "$partial"
  # QEMU looks in the tree first. onnxruntime crashes if it reads an x86 processor's description.
  mkdir -p "$partial/proc"
  for core in $(seq 0 $(($(getconf _NPROCESSORS_CONF) - 1))); do
    printf 'processor\t: %d\nFeatures\t: fp asimd evtstrm crc32 cpuid\nCPU implementer\t: 0x41\n' "$core"
    printf 'CPU architecture: 8\nCPU variant\t: 0x0\nCPU part\t: 0xd08\nCPU revision\t: 3\n\n'
  done >"$partial/proc/cpuinfo"
  mv -T "$partial" "$tree"
fi
if [ "$(cat "$tree/requirements.txt" 2>/dev/null)" != "$wanted" ]; then
  rm -rf "$tree/wheels"
  uv pip install --quiet --no-config --target "$tree/wheels" --only-binary :all: --link-mode copy \
    --python-version 3.11 --python-platform aarch64-manylinux_2_36 -r - <<<"$wanted"
  echo "$wanted" >"$tree/requirements.txt"
fi
