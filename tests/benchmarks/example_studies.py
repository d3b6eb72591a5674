"""What the benchmarks of the examples share: a working copy, timed studies and a small picture."""

import argparse
import io
import resource
from pathlib import Path

from matplotlib import rcParams
from matplotlib.figure import Figure
from PIL import Image

from tests.examples.copies import Results, built, study, variant

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"
rcParams.update({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False})


def working_copy(name: str, description: str) -> Path:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="where to copy the example; studies already run there are reused")
    return built(name, parser.parse_args().folder.resolve())


def timed(main: Path, **attributes: object) -> Results:
    """Run a study on one worker, and print the processor time of the whole of it, simulators included."""
    main = variant(main, **attributes)
    record = main.with_suffix(".seconds")
    if not record.exists():
        before = _processor_time()
        study(main, "--nthreads", 1)
        record.write_text(f"{_processor_time() - before:.0f}")
    results = Results(main.with_suffix(".results"))
    count, failed = results.summary["evaluations"], results.summary["failed"]
    print(f"{results.folder.stem}: {count} evaluations, {failed} failed, {record.read_text()} s of CPU", flush=True)
    return results


def _processor_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def panels(rows: int, columns: int, height: float = 3.0, **options):
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def save(figure: Figure, path: Path) -> None:
    """A palette keeps the file small."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=100)
    Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    print(f"drew {path}")
