"""`report.html` and its figures."""

import html
import json
from pathlib import Path

from calibrator.rebuild import refresh
from calibrator.results.folder import write_file


def write_report(folder: Path) -> Path:
    study, _ = refresh(folder)
    summary = json.dumps(json.loads((folder / "summary.json").read_bytes()), indent=2, ensure_ascii=False)
    page = f'<!doctype html><meta charset="utf-8"><title>{html.escape(study.file)}</title><pre>{html.escape(summary)}'
    write_file(folder / "report.html", [page])
    return folder / "report.html"
