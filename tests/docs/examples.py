"""Finds a page's examples, and runs them in bash as they are written.

The `stetho` command and the Python blocks are handed back to this process, which pays for the heavy imports
only once.
"""

import os
import re
import shlex
import subprocess
import traceback
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from tests.docs.markdown import tokens
from tests.support import Outcome

_EXCUSE = re.compile(r"<!-- not run: \S.*-->\s*", re.DOTALL)
_SHELLS = ("sh", "bash", "shell", "console")

# A request is a folder of files, so no text needs quoting. The pipes carry its name and the exit code.
_PRELUDE = """\
set -eu -o pipefail
_ask() {{
  local folder code
  folder=$(mktemp -d -p {scratch})
  printf '%s\\0' "$PWD" "$@" >"$folder/words"
  env -0 >"$folder/environment"
  echo "$folder" >&{requests}
  read -r code <&{replies}
  cat "$folder/out"
  cat "$folder/err" >&2
  return "$code"
}}
stetho() {{ _ask stetho "$@"; }}
./run() {{ "$@"; }}
for _name in curl git pip pytest scp ssh sudo uv wget; do
  eval "$_name() {{ echo 'Put <!-- not run: REASON --> above a block that calls $_name.' >&2; return 1; }}"
done
"""


@dataclass(frozen=True)
class Block:
    place: str  # FILE:LINE
    is_python: bool
    code: str
    excused: bool


def _typed_lines(session):
    """The commands of a console block: what follows `$ `, with its continuation lines."""
    return "".join(re.findall(r"^\$ ((?:.*\\\n)*.*\n)", session, re.MULTILINE))


def blocks_of(page):
    found, before = [], ""
    for token in tokens(page):
        language = token.info.partition(" ")[0]
        if token.type == "fence" and language in (*_SHELLS, "python"):
            code = _typed_lines(token.content) if language == "console" else token.content
            place = f"{page.name}:{token.map[0] + 1}"
            found.append(Block(place, language == "python", code, bool(_EXCUSE.fullmatch(before))))
        before = token.content
    return found


def stetho_commands(block):
    """The words of each `stetho` command in a shell block, found without running it."""
    for line in block.code.replace("\\\n", " ").splitlines():
        if start := re.match(r"\s*(?:\w+=\S* +)*(?:\./run +(?:--\S+ +)*|uv run +)?stetho ", line):
            words = shlex.shlex(line[start.end() :], posix=True, punctuation_chars="|&;<>")
            words.whitespace_split = True
            own = [*words, ";"]
            yield own[: next(place for place, word in enumerate(own) if word and not word.strip("|&;<>"))]


def _python(block, namespace):
    out = StringIO()
    try:
        with redirect_stdout(out):
            exec(compile(block.code, block.place, "exec"), namespace)
    except Exception:
        return Outcome(1, out.getvalue(), traceback.format_exc())
    return Outcome(0, out.getvalue(), "")


def _answer(request, blocks, namespace, command):
    folder, kind, *words = (request / "words").read_text().split("\0")[:-1]
    variables = (entry.split("=", 1) for entry in (request / "environment").read_text().split("\0")[:-1])
    with chdir(folder), patch.dict(os.environ, variables, clear=True):
        outcome = command(*words) if kind == "stetho" else _python(blocks[int(words[0])], namespace)
    (request / "out").write_text(outcome.out)
    (request / "err").write_text(outcome.err)
    return outcome.code or 0


def run_blocks(blocks, folder, command):
    """One shell and one Python namespace for all the blocks. `command(*words)` stands for `stetho`."""
    steps = [
        f"echo '=== {block.place}'\n" + (f"_ask python {number}" if block.is_python else block.code)
        for number, block in enumerate(blocks)
        if not block.excused
    ]
    (asked, requests), (replies, answered), namespace = os.pipe(), os.pipe(), {"__name__": "__main__"}
    with TemporaryDirectory() as scratch, open(asked) as inbox, open(answered, "w") as outbox:  # noqa: PTH123
        log = Path(scratch, "log")
        prelude = _PRELUDE.format(scratch=shlex.quote(scratch), requests=requests, replies=replies)
        # The last line ends the reading below, even if a forked or background process holds the pipe.
        script = "\n".join([prelude, f"trap 'echo >&{requests}' EXIT", *steps])
        with log.open("w") as output:
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            shell = subprocess.Popen(
                ["bash", "-c", script], cwd=folder, pass_fds=(requests, replies), **streams
            )
        os.close(requests)
        os.close(replies)
        try:
            while request := inbox.readline().strip():
                print(_answer(Path(request), blocks, namespace, command), file=outbox, flush=True)
        except BaseException:
            shell.kill()
            raise
        finally:
            code = shell.wait()
        return Outcome(code, log.read_text(), "")
