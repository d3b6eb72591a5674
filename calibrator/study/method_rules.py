"""What each algorithm needs of the root, so that a senseless study is refused before any run."""

import math
import re

from calibrator import limits
from calibrator.messages import closest, shown
from calibrator.study.algorithms import ALGORITHMS
from calibrator.study.draft import Draft, attributes


def settle_method(root: Draft) -> None:
    root.values.setdefault("nfinal_steps", root["nsteps"])
    if root["nsteps"] or root["nfinal_steps"]:
        root.need("climbing", "hill climbing")
        if root["climbing"] == "random":
            root.need("nestimates", "a random climb")
    if (name := root["algorithm"]) is None:
        return
    algorithm = ALGORITHMS[name]
    for need in algorithm.needs.split():
        first, *others = need.split("|")
        if first in attributes("calibrate") and not any(other in root for other in others):
            what = 'the names of the variables to profile, or "all"' if first == "profile" else ""
            root.need(first, f"the {name} algorithm", what)
    if root["schedule"] not in (None, *algorithm.schedules.split()):
        able = ", ".join(other for other, row in ALGORITHMS.items() if root["schedule"] in row.schedules)
        root.error(f'schedule="{root["schedule"]}" is for {able}; remove it for {name}', "schedule")
    if name == "genetic":
        _check_genetic(root)
    if name in ("pse", "ppse"):
        if not root.children["observable"]:
            root.error(f'{name} has no pattern to look for; add an <observable name="…" step="…"/>')
        for observable in root.children["observable"]:
            observable.need("step", f"the {name} algorithm")
    if name == "ppse" and root["reevaluate"]:
        root.forbid("reevaluate", "does not go with ppse, which takes each draw once; remove it")
    if name == "nsga2" and root["npopulation"] == 1:
        root.error('npopulation="1" leaves nothing to select from; give at least 2', "npopulation")
    if name == "nsga2":
        _check_objectives(root)
    _check_size(root)


def profiled(root: Draft) -> tuple[int, ...]:
    """The places of the variables that `profile` names."""
    if (text := root["profile"]) is None:
        return ()
    variables = root.children["variable"]
    names = [variable["name"] or "" for variable in variables]
    free = [place for place, variable in enumerate(variables) if variable["minimum"] != variable["maximum"]]
    if text.lower() == "all" and text not in names:
        if variables and not free:
            root.error("every variable is fixed, so there is nothing to profile; give one a range", "profile")
        return tuple(free)
    parts = [text] if text in names else [part.strip() for part in text.split(",")]
    places = []
    for word in [word for part in parts for word in ([part] if part in names else re.split(r"\s+", part))]:
        if word not in names:
            guess = closest(word, names, 0.6)
            mend = f'did you mean "{guess}"?' if guess else f'give some of {shown(", ".join(names))}, or "all"'
            root.error(f'profile: there is no variable "{shown(word)}"; {mend}', "profile")
        elif names.index(word) not in free and variables[names.index(word)]["minimum"] is not None:
            root.error(f'profile: "{shown(word)}" is fixed; give it a range', "profile")
        else:
            places.append(names.index(word))
    return tuple(dict.fromkeys(places))


def _check_objectives(root: Draft) -> None:
    objectives, experiments = root.children["objective"], root.children["experiment"]
    scored = [each for each in experiments if not objectives or each.children["compare"] or each["residuals"]]
    if len(objectives) + len(scored) < 2:
        root.warn(
            "nsga2 has only one objective, so its front is one point; in a main file, each <objective> is one, and "
            "so is each experiment that has a score"
        )


def _check_genetic(root: Draft) -> None:
    population = root["npopulation"]
    if population is not None and population < 3:
        root.error(f'npopulation="{population}" is too small for the genetic algorithm; give 3 or more', "npopulation")
    elif None not in (population, root["mutation"], root["reproduction"], root["adaptation"]):
        survivors = population - sum(root.build().children)
        if survivors < 2:
            root.error(
                f"mutation, reproduction and adaptation leave {max(survivors, 0)} of {population} as survivors; "
                "lower them until at least 2 survive",
                "adaptation",
            )
        elif survivors == population and root["ngenerations"] != 1:
            root.warn("mutation, reproduction and adaptation make no child, so there is only one generation")


def _check_size(root: Draft) -> None:
    variables = root.children["variable"]
    # Capped as it grows, so that thousands of variables do not make a number of thousands of digits.
    grid = 1.0
    for variable in variables:
        grid = min(grid * (variable["nsweeps"] or 1), 1e300)
    step = (root["nestimates"] or 1) if root["climbing"] == "random" else 2 * len(variables)
    climb = (root["nsteps"] or 0) * step
    total = (root["niterations"] or 1) * (grid * (root["nsimulations"] or 1) + climb)
    total = max(total + (root["nfinal_steps"] or 0) * step, (root["npopulation"] or 1) * (root["ngenerations"] or 1))
    if grid > limits.EVALUATIONS or min(total, root["budget"] or math.inf) > limits.EVALUATIONS:
        root.error(
            f"the study plans {min(total, 1e300):.3g} evaluations, and the limit is {limits.EVALUATIONS:,}; "
            'lower "nsweeps" or the other counts, or use algorithm="auto" with a budget'
        )
