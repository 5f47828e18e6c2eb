"""A batch's folder: batch.json, summary.csv, and a result for each scenario under results/.

A result's file name holds the key of its work, so the file itself says what is done.
"""

import json
import re
from pathlib import Path
from typing import Any

from otsengine.errors import CaseError, OtsError, UsageError
from otsengine.io import read_text
from otsengine.support.files import PathLike, atomic
from otsengine.support.spreadsheet import write_csv
from otsengine.tasks.batches.job import Job

VERSION = 1
FROM_RESULT = ("status", "objective", "bound", "gap", "baseline", "opened", "violation")
FROM_MARKET = ("mean_lmp", "congested")
HEADERS = (
    "scenario",
    *FROM_RESULT,
    *FROM_MARKET,
    "seconds",
    "file",
    "error",
    "cost",
    "losses",
    "overload",
    "actions",
)
PENDING, ERROR = "pending", "error"

Row = dict[str, Any]


class Folder:
    """Opening it takes up the results that are already there. `rows` is the summary, by name."""

    def __init__(self, path: PathLike, case: str, job: Job, keys: dict[str, str]) -> None:
        self._path = Path(path)
        self._files = {name: _file_name(name, key) for name, key in keys.items()}
        about = {"version": VERSION, "case": case, "command": job.command, "options": job.options}
        try:
            self._check_ours()
            self._path.mkdir(parents=True, exist_ok=True)
            self._write("batch.json", json.dumps(about | {"scenarios": self._files}, indent=1))
            (self._path / "results").mkdir(exist_ok=True)
        except OSError as error:
            raise UsageError(f"cannot write {path}: {error.strerror or error}") from None
        self.rows = {name: self._found(name) for name in keys}
        self.write_summary()

    def record(self, name: str, outcome: str | Exception) -> None:
        if isinstance(outcome, str):
            self._write(self._files[name], outcome)
            self.rows[name] = self._summarised(name, outcome)
        else:
            cause = str(outcome) if isinstance(outcome, OtsError) else repr(outcome)
            self.rows[name] = _row(name, status=ERROR, error=cause)

    def write_summary(self) -> None:
        rows = (
            row | {"opened": " ".join(map(str, row["opened"] or ()))} for row in self.rows.values()
        )
        write_csv(self._path / "summary.csv", HEADERS, (list(row.values()) for row in rows))

    def _check_ours(self) -> None:
        manifest = self._path / "batch.json"
        if not manifest.exists():
            if any(self._path.glob("[!.]*")):
                raise UsageError(f"{self._path} holds other files: give a new or empty folder")
            return
        try:
            stored = json.loads(read_text(manifest))["version"]
            if stored > VERSION:
                raise CaseError(f"{manifest} has version {stored}: it needs a later otsengine")
        except (ValueError, KeyError, TypeError):
            raise CaseError(f"{manifest} is not the record of an otsengine batch") from None

    def _found(self, name: str) -> Row:
        """A result that is missing or damaged is still to do."""
        try:
            return self._summarised(name, read_text(self._path / self._files[name]))
        except (UsageError, ValueError, KeyError, TypeError):
            return _row(name, status=PENDING)

    def _summarised(self, name: str, text: str) -> Row:
        result = json.loads(text)
        values = {key: result[key] for key in FROM_RESULT}
        values |= {key: result["market"][key] for key in FROM_MARKET}
        security, plan = result.get("security"), result.get("plan")
        values |= {
            "cost": result.get("cost", result["objective"]),
            "losses": result.get("losses"),
            "overload": security["overload"] if security else None,
            "actions": len(plan.get("actions", plan["openings"])) if plan else None,
        }
        return _row(name, **values, seconds=result["seconds"]["total"], file=self._files[name])

    def _write(self, file: str, text: str) -> None:
        with atomic(self._path / file) as draft:
            draft.write_text(text + "\n", encoding="utf-8")


def _row(name: str, **values: Any) -> Row:
    return dict.fromkeys(HEADERS) | {"scenario": name} | values


def _file_name(name: str, key: str) -> str:
    """Safe on any file system, whatever the scenario is called."""
    stem = re.sub("[^a-z0-9]+", "_", name.lower()).strip("_")[:60] or "scenario"
    return f"results/{stem}-{key}.json"
