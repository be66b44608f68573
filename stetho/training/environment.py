"""Variables that libraries read as they load. A user's own values win."""

ENVIRONMENT_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "ORT_DISABLE_TELEMETRY": "1",
    # Idle torch threads spin for milliseconds by default, which starves a second run on the same cores.
    "GOMP_SPINCOUNT": "10000",
}
