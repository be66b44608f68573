"""published.csv, which keeps every row's figures so that one row can be measured without the others."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from stetho.edge.files import write_text

Results = dict[str, dict[str, Any]]  # by the row's name; a figure that was not measured has no key


def read_results(path: Path) -> Results:
    results: Results = {}
    for row in pd.read_csv(path).to_dict("records") if path.exists() else ():
        known = {key: value for key, value in row.items() if isinstance(value, str) or not math.isnan(value)}
        notes = known.get("notes", "").split(" | ")
        results[f"{row['dataset']}/{row['system']}"] = known | {"notes": list(filter(None, notes))}
    return results


def write_results(results: list[dict[str, Any]], path: Path) -> None:
    table = pd.DataFrame(results).assign(notes=[" | ".join(result["notes"]) for result in results])
    first = ["dataset", "system", "task", "metric", "published"]
    table = table.reindex(columns=[*first, *table.columns.difference([*first, "notes"], sort=False), "notes"])
    write_text(path, table.to_csv(index=False, lineterminator="\n", float_format="%.6g"))
