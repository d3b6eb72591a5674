"""What must hold for the programs, the experiments and the numbers that are read from their outputs."""

import re
from pathlib import PurePosixPath

from calibrator.messages import shown
from calibrator.study.document import Node, Setting
from calibrator.study.draft import NUMBERED_INPUT, Draft
from calibrator.study.model import Input

_ONLY_COMMAND = 'needs a private run folder; use "command" instead of "simulator", or remove it'
_SAMPLERS = ("pse", "ppse", "lhs", "sobol", "sweep", "orthogonal", "Monte-Carlo")


def settle_experiments(root: Draft) -> None:
    experiments = root.children["experiment"]
    if "simulator" in root:
        root.forbid("command", 'and "simulator" are two ways to name the program; keep one')
        root.forbid("scratch keep_runs", _ONLY_COMMAND)
    elif "command" not in root and not (experiments and all("command" in each for each in experiments)):
        root.error('there is no program to run; give "command" (a command line) or "simulator" (a program)')
    if not experiments and any("@" in word for word in root["command"] or ()):
        # The values travel in the command line, so there is nothing that an <experiment> would have to say.
        experiments.append(Draft(Node("experiment", root.line, [], []), root.findings))
    elif not experiments:
        root.error('there is no experiment; add an <experiment name="…"> with its templates')
    _warn_of_shell_syntax(root)
    for number, experiment in enumerate(experiments, 1):
        _settle_inputs(experiment)
        if "simulator" in root:
            _check_classic(experiment, experiments[0])
        else:
            if any("observed_file" not in compare for compare in experiment.children["compare"]):
                experiment.need("name", "a <compare> without observed_file")
            experiment.values.setdefault("name", f"experiment {number}")
            _warn_of_shell_syntax(experiment)
            _check_targets(experiment, root)
        for compare in experiment.children["compare"]:
            if compare.complete:
                for fault in compare.build().faults():
                    compare.error(fault)
    _settle_residuals(root)


def settle_readings(root: Draft) -> None:
    for kind in ("objective", "observable"):
        for place, reading in enumerate(root.children[kind], 1):
            _settle_reading(reading, place, root)


def is_scored(root: Draft) -> bool:
    """Whether evaluations have an error. They have none where a sample's observables are all that its output holds."""
    observables = root.children["observable"]
    if root.children["objective"] or any(each.children["compare"] for each in root.children["experiment"]):
        return True
    if root["algorithm"] not in _SAMPLERS or root["niterations"] != 1 or root["nsteps"] or root["nfinal_steps"]:
        return True
    return all("pattern" not in each and "file" not in each and (each["index"] or 0) > 1 for each in observables)


def inputs_of(experiment: Draft) -> tuple[Input, ...]:
    return tuple(each.build() for each in experiment.children["input"])


def _settle_inputs(experiment: Draft) -> None:
    """Turn `templateN` and `inputN` into the <input> elements that they are short for."""
    numbered: dict[int, Draft] = {}
    for name, value in experiment.values.items():
        if match := NUMBERED_INPUT.fullmatch(name):
            if int(match[2]) in numbered:
                experiment.error(f'it has both "template{match[2]}" and "input{match[2]}"; renumber one', name)
            line = experiment.lines[name]
            setting = Setting("template" if match[1] == "template" else "copy", value or name, line)
            numbered[int(match[2])] = Draft(Node("input", line, [setting], []), experiment.findings)
    if gap := next((number for number in range(1, len(numbered) + 1) if number not in numbered), None):
        experiment.error(f'"template{gap}" is missing; number the templates from 1, without gaps')
    experiment.children["input"][:0] = [numbered[number] for number in sorted(numbered)]
    for each in experiment.children["input"]:
        if sum(way in each for way in ("template", "copy", "link")) != 1:
            each.error('give exactly one of "template", "copy" and "link"')
        elif source := each["template"] or each["copy"] or each["link"]:
            name = PurePosixPath(source).name
            each.values.setdefault("target", name.removesuffix(".j2") if "template" in each else name)


def _warn_of_shell_syntax(draft: Draft) -> None:
    if word := next(
        (word for word in draft["command"] or () if re.fullmatch(r"\|\|?|&&?|;|[012&]?[<>]\S*", word)), None
    ):
        draft.warn(
            f'the command runs without a shell, so "{shown(word)}" is an ordinary argument; standard output is read '
            "anyway, stdin=\"FILE\" on the experiment gives input, and sh -c '…' around the line does the rest",
            "command",
        )


def _check_classic(experiment: Draft, first: Draft) -> None:
    experiment.need("name")
    experiment.forbid("command stdin output", _ONLY_COMMAND)
    for compare in experiment.children["compare"]:
        compare.forbid("file", _ONLY_COMMAND)
    count, expected = len(experiment.children["input"]), len(first.children["input"])
    if not count:
        experiment.error('it has no template; add template1="FILE"')
    elif expected and count != expected:
        experiment.error(
            f"it has {count} template{'s' * (count > 1)}, but the first experiment has {expected}; "
            "give every experiment the same number"
        )


def _check_targets(experiment: Draft, root: Draft) -> None:
    seen: dict[str, Draft] = {}
    for each in experiment.children["input"]:
        if (target := each["target"]) is None:
            continue
        if target == ".":
            each.forbid("link", 'does not go with as=".", since all runs would share one folder; use "copy"')
            continue
        if target in ("", ".."):
            each.error('it has no name of its own; give one with as="NAME"')
        elif target in seen:
            each.error(f'two inputs would both be "{shown(target)}"; rename one with as="NAME"', "target")
        seen[target] = each
    written = [(each, "target") for each in seen.values()]
    written += [(experiment, "output"), *((compare, "file") for compare in experiment.children["compare"])]
    written += [(reading, "file") for reading in (*root.children["objective"], *root.children["observable"])]
    for name, link in seen.items():
        for draft, attribute in written if "link" in link else ():
            if draft is not link and f"{draft[attribute]}/".startswith(f"{name}/"):
                draft.error(
                    f'"{shown(draft[attribute])}" lies in the linked "{shown(name)}", which all runs share; '
                    'use "copy" instead of "link"',
                    attribute,
                )


def _settle_reading(reading: Draft, place: int, root: Draft) -> None:
    reading.values.setdefault("index", 1 if "pattern" in reading else place)
    if reading["index"] == 0:
        reading.error('index="0" names no number; they count from 1, or from -1 for the last', "index")
    if "simulator" in root:
        reading.forbid("file", _ONLY_COMMAND)
    if reading.tag == "objective" and reading["maximize"]:
        reading.forbid("target", 'does not go with maximize="true"; keep one')
    names = [each["name"] for each in root.children["experiment"]]
    if (wanted := reading["experiment"]) is None:
        return
    if names.count(wanted) > 1:
        reading.error(f'several experiments are called "{shown(wanted)}"; give its number, from 1', "experiment")
    elif wanted not in (*names, *(str(number) for number in range(1, len(names) + 1))):
        known = shown(", ".join(map(str, names)))
        reading.error(f'there is no experiment "{shown(wanted)}"; give one of {known}, or a number', "experiment")


def _settle_residuals(root: Draft) -> None:
    objectives = root.children["objective"]
    least_squares = root["algorithm"] == "least-squares"
    for experiment in root.children["experiment"]:
        if experiment.children["compare"] and experiment["residuals"]:
            experiment.forbid("residuals", "does not go with <compare>, which gives the residuals; keep one")
        listed = least_squares and not objectives and not experiment.children["compare"]
        if listed and "simulator" in root and "residuals" not in experiment:
            experiment.warn(
                'least-squares takes every number of the output as a residual; confirm with residuals="true"'
            )
        experiment.values.setdefault("residuals", listed)
        if least_squares and not (objectives or experiment.children["compare"] or experiment["residuals"]):
            experiment.error('least-squares needs residuals; add a <compare>, or use algorithm="auto"', "residuals")
    for objective in objectives if least_squares else ():
        objective.need("target", "least-squares")
