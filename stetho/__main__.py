from stetho.cli.main import _program

if __name__ == "__main__":
    raise SystemExit(_program())
