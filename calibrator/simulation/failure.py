"""The ways in which a run can fail. Each kind is a `status` in the results."""

OK = "ok"
INFEASIBLE = "infeasible"

EXIT_STATUS = "exit_status"
SIGNAL = "signal"
TIMEOUT = "timeout"
NO_OUTPUT = "no_output"
UNREADABLE = "unreadable"
NOT_FINITE = "not_finite"
TEMPLATE = "template"


class RunFailure(Exception):
    """A run gave no number that can be believed. It fails its evaluation, and the study goes on."""

    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(kind, cause)
        self.kind = kind
        self.cause = cause
