# Install with: ./run pre-commit install
repos:
  - repo: local
    hooks:
      - {id: ruff, name: ruff, entry: ./run ruff check --fix, language: system, types: [python]}
      - {id: format, name: ruff format, entry: ./run ruff format, language: system, types: [python]}
      - {id: layers, name: import-linter, entry: ./run lint-imports, language: system, files: ^stetho/, pass_filenames: false}
      - {id: mypy, name: mypy, entry: ./run mypy, language: system, files: ^stetho/, pass_filenames: false}
      - id: no-recordings
        name: no recordings or weights
        entry: Recordings and weights stay out of git
        language: fail
        files: \.(wav|flac|mp3|ogg|m4a|safetensors|onnx|tflite|pt|ckpt)$
        exclude: ^stetho/ready/.*\.(safetensors|onnx)$
