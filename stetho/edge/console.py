"""Lets a command print any class or file name, whatever the console's encoding."""

import codecs
import io
import sys


def escape_unprintable() -> None:
    """A letter that the console lacks, as Windows-1252 lacks Chinese, is printed as its \\u escape."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # This pair prints everything already, and gives a file name's own bytes back.
            complete = (codecs.lookup(stream.encoding).name, stream.errors) == ("utf-8", "surrogateescape")
            if not complete:
                stream.reconfigure(errors="backslashreplace")
