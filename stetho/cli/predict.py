"""stetho predict"""

import argparse

from stetho.edge.label_tracks import add_track_arguments, asked_tracks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a run folder, a bundle folder or models:/NAME@ALIAS")
    parser.add_argument("files", nargs="+", metavar="FILE", help="WAV, FLAC, MP3, OGG or M4A, at any rate")
    parser.add_argument("--json", action="store_true", help="one JSON object a line")
    parser.add_argument("--patient", action="store_true", help="one answer for all the files, of one patient")
    add_track_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from stetho import api
    from stetho.edge.batch import predict_files

    model = api.load(arguments.model).predictor
    return predict_files(model, arguments.files, arguments.json, arguments.patient, asked_tracks(arguments))
