"""What the loop says while it turns: the method's own lines, the blocks of `result`, and warnings."""

import math

from calibrator.listener import Listener
from calibrator.messages import count
from calibrator.methods.base import Conclusion, Method
from calibrator.results import classic
from calibrator.results.outcome import Best
from calibrator.simulation.records import Evaluation
from calibrator.study.algorithms import ALGORITHMS
from calibrator.study.model import Study


class Commentary:
    def __init__(self, study: Study, listener: Listener) -> None:
        self._study = study
        self._listener = listener
        self._blocks: list[str] = []
        self._signs_matter = study.norm != "sum"

    def begin(self, method: Method, workers: int, runs_each: int) -> None:
        study = self._study
        if method.planned and method.budget and method.budget < method.planned <= (study.budget or 0):
            self._listener.warning(
                f"the budget leaves {method.budget:,} evaluations for {method.planned:,} planned points, since a noisy "
                "study keeps some to score its best point again; raise the budget, or leave it out"
            )
        if not method.batch or study.schedule != "generational":
            return
        runs = method.batch * runs_each
        used = runs / math.ceil(runs / workers)
        if workers - used >= 2 and used <= 0.7 * workers:
            row = ALGORITHMS[study.algorithm]
            mends = ['schedule="steady"'] if "steady" in row.schedules else []
            filling = math.ceil(runs / workers) * workers // runs_each
            if "npopulation" in row.takes.split():
                plain = filling > method.batch and study.npopulation in (None, method.batch)
                mends.append(f'npopulation="{filling}"' if plain else "a larger npopulation")
            elif study.nsimulations == method.batch < filling:
                mends.append(f'nsimulations="{filling}"')
            self._listener.warning(
                f"a batch of {count(runs, 'run')} leaves about {workers - used:.0f} of the {workers} workers "
                f"idle; use {', '.join(mends)}{' or ' * bool(mends)}fewer workers"
            )

    def relay(self, method: Method, best: Evaluation | None) -> None:
        for event in method.events:
            if isinstance(event, str):
                self._listener.note(event)
            elif self._study.scored:
                ranges = classic.ranges_block(self._study, *event.ranges) if event.ranges else ""
                self._add(ranges + (classic.best_block(self._study, best.point, best.error) if best else ""))
        method.events.clear()

    def check_signs(self, evaluation: Evaluation) -> None:
        if self._signs_matter and min(evaluation.terms or [0.0]) < 0:
            self._signs_matter = False
            self._listener.warning(
                f'an error is negative ({min(evaluation.terms or [0.0]):g}), and norm="{self._study.norm}" drops its '
                'sign, so the search aims at 0; for the most negative value use norm="sum"'
            )

    def end(self, method: Method, best: Best | None, conclusion: Conclusion, seconds: float) -> list[str]:
        """The whole `result` file."""
        if best:
            block = classic.best_block(self._study, best.point, best.error)
            if not self._blocks or not self._blocks[-1].endswith(block):
                self._add(block)
            if method.problem.noisy and conclusion.solution is None:
                self._listener.warning("the best point was not scored again on fresh seeds, so it may be a lucky draw")
        self._add(classic.time_line(self._study, seconds))
        return self._blocks

    def _add(self, block: str) -> None:
        if block:
            self._blocks.append(block)
            self._listener.result(block)
