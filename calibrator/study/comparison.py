"""The `<compare>` element: which simulated series to score against which observed one."""

from dataclasses import dataclass

from calibrator.study.kinds import INNER_PATH, NUMBER, PATH, TEXT, attribute, one_of


@dataclass(frozen=True, kw_only=True)
class Compare:
    """Scores a column of a simulated table against a column of observations."""

    line: int | None = None
    name: str | None = attribute(TEXT, "What the results call this comparison.")
    file: str | None = attribute(INNER_PATH, "The simulated table. Default: the experiment's output.")
    column: str = attribute(TEXT, "The simulated column: a header, or a number from 1.", required=True)
    key: str | None = attribute(TEXT, "The simulated column of numbers or dates that aligns the rows.")
    observed: str = attribute(TEXT, "The observed column: a header, or a number from 1.", required=True)
    observed_key: str | None = attribute(TEXT, "The observed column of numbers or dates that aligns the rows.")
    observed_file: str | None = attribute(PATH, "The observed table. Default: the experiment's `name`.")
    metric: str = attribute(
        one_of("rmse", "mae", "sse", "nse", "kge"), "The score; `nse` and `kge` enter the error as 1 − score.", "rmse"
    )
    weight: float = attribute(NUMBER, "Its weight among the experiment's comparisons.", 1.0)

    def faults(self) -> list[str]:
        """What is wrong between its attributes, each with its mend."""
        if (self.key is None) != (self.observed_key is None):
            return ['"key" and "observed_key" go together; give both, or neither to pair the rows in order']
        return []
