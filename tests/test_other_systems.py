"""The two commands that hand over to another program, told that they are on Windows or a Mac."""

import os
import platform
import runpy
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from stetho.cli import ui

RUN = str(Path(__file__).parents[1] / "run")
ECHO = "import sys; print(sys.argv[1:]); sys.exit(7)"


@pytest.fixture(autouse=True)
def no_exec(monkeypatch):
    monkeypatch.delattr(os, "execv")


def test_ui_keeps_spaces_and_the_exit_code(monkeypatch, capfd):
    monkeypatch.setattr(ui, "sys", SimpleNamespace(platform="win32"))
    assert ui._hand_over([sys.executable, "-c", ECHO, "My Documents"]) == 7
    assert capfd.readouterr().out.strip() == "['My Documents']"


def exit_of_run(monkeypatch, system, *words):
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "platform", system)
        patch.setattr(sys, "argv", [RUN, *words])
        runpy.run_path(RUN, run_name="__main__")
    return stop.value.code


def test_run_keeps_spaces_and_the_exit_code(monkeypatch, capfd):
    call = subprocess.call
    monkeypatch.setenv("PATH", os.environ["PATH"])
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(shutil, "which", lambda *_, **__: "uv")
    monkeypatch.setattr(subprocess, "call", lambda command: call(command[4:]))  # as `uv run` would
    assert exit_of_run(monkeypatch, "win32", sys.executable, "-c", ECHO, "My Documents") == 7
    assert capfd.readouterr().out.strip() == "['My Documents']"


def test_run_says_why_an_intel_mac_cannot_install(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    assert "Intel Mac" in exit_of_run(monkeypatch, "darwin", "stetho")
