"""The Study and its parts. Their fields are the table of attributes, which drives the reader, Schema and manual."""

import math
from pathlib import Path

from calibrator import limits
from calibrator.errors import Finding
from calibrator.study.algorithms import ALGORITHMS
from calibrator.study.comparison import Compare
from calibrator.study.kinds import (
    BOOLEAN,
    COMMAND,
    DURATION,
    EXIT_CODES,
    FORMAT,
    INNER_PATH,
    INPUT_NAME,
    LIST,
    LISTED_RESIDUALS,
    NOT_NEGATIVE,
    NUMBER,
    PATH,
    POSITIVE,
    REGULAR_EXPRESSION,
    SHARE,
    TEXT,
    attribute,
    element,
    integer,
    number,
    one_of,
)

_COUNT = integer(1, limits.EVALUATIONS)
_STEPS = integer(0, limits.EVALUATIONS)
_BATCH = integer(1, limits.BATCH)
_AGGREGATE = one_of("median", "mean")


@element
class Variable:
    """A parameter to search."""

    line: int | None = None
    name: str = attribute(TEXT, "Its name: in results, and in templates as `@NAME@`.", required=True)
    # The reader gives a choice the range from 0 to the place of the last one.
    minimum: float = attribute(NUMBER, "The low end of its range. Needed unless it has `choices`.")
    maximum: float = attribute(NUMBER, "The high end of its range; equal to `minimum`, it fixes the variable.")
    absolute_minimum: float = attribute(NUMBER, "Refinement and climbing never go below this.", -math.inf)
    absolute_maximum: float = attribute(NUMBER, "Refinement and climbing never go above this.", math.inf)
    scale: str = attribute(one_of("linear", "log"), "`log` searches each factor of ten alike.", "linear")
    type: str = attribute(
        one_of("real", "integer", also={"float": "real", "int": "integer"}), "Whether it is a whole number.", "real"
    )
    choices: tuple[str, ...] = attribute(LIST, "The words that it can be, instead of a range.", ())
    start: str | None = attribute(TEXT, "A first guess: a number, or one of the `choices`.")
    format: str | None = attribute(FORMAT, "How its value is written. The default depends on the root and algorithm.")
    precision: int | None = attribute(integer(0, 340), "Instead of `format`: decimals; 0 writes an integer.")
    width: int | None = attribute(integer(1, 200), "Write exactly this many characters, with as many digits as fit.")
    nsweeps: int = attribute(_COUNT, "Grid points along it. Default for integers and choices: one for each value.")
    nbits: int = attribute(integer(1, 32), "Bits in the genome. Default for integers and choices: enough for all.")
    step: float = attribute(NOT_NEGATIVE, "The first step of a climb; on a log scale, in factors of ten.")
    per_agent: bool = attribute(BOOLEAN, "Its label becomes `nagents` values separated by blanks.", False)
    density: str | None = attribute(
        one_of("uniform", "log-uniform", "normal"), "Its input density over the range. Default: uniform on its scale."
    )
    mean: float | None = attribute(NUMBER, "The mean of a `normal` density, before it is cut to the range.")
    deviation: float | None = attribute(POSITIVE, "The standard deviation of a `normal` density, before it is cut.")

    @property
    def discrete(self) -> bool:
        return self.type == "integer" or bool(self.choices)

    @property
    def start_value(self) -> float | None:
        """`start` as a number; for a choice, its place from 0."""
        if self.start is None:
            return None
        return float(self.choices.index(self.start) if self.choices else NUMBER.read(self.start))


@element
class Input:
    """A file or folder that each run is given. It has one of `template`, `copy` and `link`."""

    line: int | None = None
    template: str | None = attribute(PATH, "A file, or a folder of files, whose labels are filled in.")
    copy: str | None = attribute(PATH, "A file or folder that each run gets its own copy of.")
    link: str | None = attribute(PATH, "A large file or folder that the simulator only reads.")
    target: str = attribute(
        INPUT_NAME,
        "Its name in the run's folder; `.` puts a folder's files at the top. Default: its own, less `.j2`.",
        spellings="as",
    )

    @property
    def source(self) -> str:
        return self.template or self.copy or self.link or ""


@element
class Experiment:
    """One situation that every point is simulated in."""

    line: int | None = None
    name: str = attribute(TEXT, "Its data file, or any name where nothing reads one. Needed with `simulator`.")
    weight: float = attribute(NUMBER, "Its weight in the error.", 1.0)
    command: tuple[str, ...] | None = attribute(COMMAND, "Its own command line, instead of the root's.")
    stdin: str | None = attribute(INNER_PATH, "With `command`: the input that the simulator gets on standard input.")
    output: str | None = attribute(INNER_PATH, "With `command`: the file to read. Default: standard output.")
    residuals: bool | int = attribute(
        LISTED_RESIDUALS,
        "The output lists residuals, and their RMS is the error; a number also says how many. "
        "Default: true for `least-squares` where nothing else gives residuals.",
    )
    inputs: tuple[Input, ...] = ()
    compares: tuple[Compare, ...] = ()


@element
class Reading:
    """A named number in the output."""

    line: int | None = None
    name: str = attribute(TEXT, "Its column in the results.", required=True)
    index: int = attribute(
        integer(-limits.EVALUATIONS, limits.EVALUATIONS),
        "Which number of the output, or which match of `pattern`: from 1, or from −1 for the last. "
        "Default: its own place among its kind; with `pattern`, the first match.",
    )
    pattern: str | None = attribute(REGULAR_EXPRESSION, "A regular expression whose group is the number.")
    file: str | None = attribute(INNER_PATH, "With `command`: the file to read, instead of the output.")
    experiment: str | None = attribute(TEXT, "The experiment to read it from: a name, or a number from 1.")
    aggregate: str | None = attribute(_AGGREGATE, "Its own way to combine replications.")


@element
class Objective(Reading):
    """A number of the output to minimise, to maximise or to bring to a target."""

    target: float | None = attribute(NUMBER, "Minimise the distance to this value.")
    maximize: bool = attribute(BOOLEAN, "Larger is better.", False, spellings="maximize maximise")
    weight: float = attribute(POSITIVE, "Its weight in the error.", 1.0)


@element
class Observable(Reading):
    """A number of the output that describes the model's behaviour."""

    step: float | None = attribute(POSITIVE, "The width of a pattern's cell. Needed by `pse` and `ppse`.")


@element
class Constraint:
    """A condition between variables. A point that breaks it is not simulated."""

    line: int | None = None
    require: str = attribute(TEXT, "A Jinja2 expression over the variables, like `capacity > wilting`.", required=True)


@element
class Study:
    """The whole study: `<calibrate>`, or MPCOTool's `<optimize>`."""

    file: str = ""
    """The main file as the user named it, for messages."""
    folder: Path = Path()
    """The absolute folder that the paths of the main file start from."""
    source: str = ""
    """The text of the main file."""
    dialect: str = "calibrate"
    """`calibrate` or `optimize`: it chooses some defaults and the wording of `result`."""
    line: int | None = None
    warnings: tuple[Finding, ...] = ()
    experiments: tuple[Experiment, ...] = ()
    variables: tuple[Variable, ...] = ()
    objectives: tuple[Objective, ...] = ()
    observables: tuple[Observable, ...] = ()
    constraints: tuple[Constraint, ...] = ()

    command: tuple[str, ...] | None = attribute(COMMAND, "The simulator's command line, run in a private folder.")
    simulator: str | None = attribute(PATH, "Instead of `command`: a program run as `simulator INPUT… OUTPUT`.")
    evaluator: str | None = attribute(PATH, "A program run as `evaluator OUTPUT EXPERIMENT RESULT`.")
    cleaner: str | None = attribute(PATH, "A program run without arguments after each experiment.")
    algorithm: str = attribute(
        one_of(*ALGORITHMS, also={"cma-es": "cmaes", "nsga-ii": "nsga2"}),
        "The search method. Default: `Monte-Carlo` where `nsimulations` is given, otherwise `auto`.",
    )
    seed: int = attribute(integer(0, 2**64 - 1), "One seed gives one history.", 7007)
    budget: int | None = attribute(_COUNT, "The most evaluations to simulate.")
    max_time: float | None = attribute(DURATION, "Stop, ready to resume, this long after the command started.")
    threshold: float | None = attribute(
        NUMBER, "Stop at the first evaluation whose error is below this.", spellings="threshold thresold"
    )
    timeout: float | None = attribute(DURATION, "End a run of a program after this long, and count it as failed.")
    retries: int = attribute(integer(0, 100), "Further tries for a run that fails.", 0)
    exit_codes: tuple[int, ...] = attribute(
        EXIT_CODES, "The simulator's exit statuses that mean success; `any` covers the evaluator too.", (0,)
    )
    cache: bool = attribute(BOOLEAN, "Do not simulate the same written values twice. Off in noisy studies.", True)
    norm: str = attribute(
        one_of("rms", "euclidian", "maximum", "taxicab", "p", "sum", also={"euclidean": "euclidian"}),
        "How weighted errors combine; only `sum` keeps signs. Default: `sum` with objectives, "
        "otherwise `rms` under `<calibrate>` and `euclidian` under `<optimize>` and in JSON.",
    )
    p: float | None = attribute(POSITIVE, 'The exponent of `norm="p"`.')
    replications: int = attribute(integer(1, limits.REPLICATIONS), "Runs per experiment, each with its own seed.", 1)
    aggregate: str = attribute(_AGGREGATE, "How replications combine.", "median")
    reevaluate: float = attribute(SHARE, "The share of evaluations that run a kept point again.", 0.0)
    schedule: str = attribute(
        one_of("generational", "steady", "islands"), "Whether new points wait for a whole batch.", "generational"
    )
    scratch: str | None = attribute(PATH, "With `command`: where run folders are made. Default: `$TMPDIR`, or /tmp.")
    keep_runs: bool = attribute(BOOLEAN, "With `command`: keep every run's folder.", False)
    result_file: str = attribute(PATH, "The name of the `result` file.", "result", spellings="result_file result")
    variables_file: str = attribute(
        PATH, "The name of the `variables` file.", "variables", spellings="variables_file variables"
    )
    nagents: int | None = attribute(_BATCH, "The number of values of each `per_agent` variable.")

    nsimulations: int | None = attribute(_COUNT, "Points in all; for Monte-Carlo, in each pass.")
    niterations: int = attribute(_COUNT, "Passes, each over a range drawn around the best points so far.", 1)
    nbest: int = attribute(_COUNT, "The number of best points that set the next pass's range.", 1)
    tolerance: float = attribute(NOT_NEGATIVE, "How far that range is widened.", 0.0)
    climbing: str | None = attribute(
        one_of("coordinates", "random"), "How a climb steps.", spellings="climbing direction gradient_method"
    )
    nsteps: int = attribute(_STEPS, "Steps of hill climbing after each pass.", 0)
    nfinal_steps: int = attribute(_STEPS, "Steps of one more climb at the end. Default: `nsteps`.")
    nestimates: int | None = attribute(_BATCH, "Points in each step of a `random` climb.")
    relaxation: float = attribute(
        number(lambda value: 0 <= value <= 2, "a number from 0 to 2"), "How fast a climb's momentum follows it.", 1.0
    )
    npopulation: int | None = attribute(_BATCH, "The size of the population, or of a batch.")
    ngenerations: int | None = attribute(_COUNT, "Generations, the first included.")
    mutation: float = attribute(SHARE, "The share of each generation made by flipping any one bit.")
    reproduction: float = attribute(SHARE, "The share of each generation made from two parents.")
    adaptation: float = attribute(SHARE, "The share of each generation made by flipping a bit, mostly a low one.")
    variant: str = attribute(one_of("default", "paper"), "`paper` selects the published operators.", "default")
    profile: str | None = attribute(TEXT, "The variables to profile: names separated by commas or blanks, or `all`.")
    nbins: int | None = attribute(integer(2, limits.BATCH), "The bins of each profile.")
    validity: float | None = attribute(NUMBER, "The error below which a bin is valid.")

    profiled: tuple[int, ...] = ()
    """The places of the variables that `profile` names."""
    scored: bool = True
    """False where the study only explores observables: its evaluations have no error and none is best."""

    @property
    def children(self) -> tuple[int, int, int]:
        """The genetic algorithm's mutations, reproductions and adaptations in one generation."""
        # The allowance makes 100 × 0.29 the 29 that it is on paper.
        a, b, c = (
            math.floor((self.npopulation or 0) * share + 1e-9)
            for share in (self.mutation, self.reproduction, self.adaptation)
        )
        return a, b, c

    @property
    def observation_files(self) -> set[Path]:
        """Those that a `<compare>` reads."""
        return {self.folder / (c.observed_file or each.name) for each in self.experiments for c in each.compares}

    def at(self, line: int | None, text: str) -> Finding:
        """A finding at a line of the main file."""
        return Finding(self.file, line, text)
