"""The text of the `result` and `variables` files, as the original programs wrote them."""

from collections.abc import Iterator, Sequence

from calibrator.arrays import Floats
from calibrator.simulation.records import Evaluation
from calibrator.study.model import Study
from calibrator.study.values import AGENTS, SEPARATOR, Notation


def ranges_block(study: Study, low: Floats, high: Floats) -> str:
    return "".join(f"{v.name} min={a:g} max={b:g}\n" for v, a, b in zip(study.variables, low, high, strict=True))


def best_block(study: Study, point: str, error: float) -> str:
    pairs = zip(study.variables, Notation(study.variables, study.nagents).texts(point), strict=True)
    # Agents that are all alike are shown once.
    texts = [
        (v.name, text.split(" ")[0] if v.per_agent and len(set(text.split(" "))) == 1 else text) for v, text in pairs
    ]
    if study.dialect == "calibrate":
        return f"THE BEST IS\nerror={error:e}\n" + "".join(f"{name}={text}\n" for name, text in texts)
    return f"Best result\nerror = {error:.15e}\n" + "".join(f"{name} = {text}\n" for name, text in texts)


def time_line(study: Study, seconds: float) -> str:
    return "" if study.dialect == "calibrate" else f"Calculation time = {seconds:.6g} s\n"


def variables_file(history: Sequence[Evaluation]) -> Iterator[str]:
    for first in range(0, len(history), 4096):
        lines = "".join([f"{each.point} {each.error:.14e}\n" for each in history[first : first + 4096]])
        yield lines.replace(SEPARATOR, " ").replace(AGENTS, " ")
