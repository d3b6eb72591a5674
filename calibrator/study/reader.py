"""Reads a main file into a Study, or raises all of its errors at once."""

import os
from dataclasses import replace
from pathlib import Path

from calibrator import limits
from calibrator.decoding import decode
from calibrator.errors import Finding, InputError, refuse
from calibrator.messages import shown
from calibrator.study.algorithms import ALGORITHMS, SPECIFIC
from calibrator.study.constraint_rules import check_constraints
from calibrator.study.document import Node, parse_document
from calibrator.study.draft import Draft, Findings, attributes
from calibrator.study.experiment_rules import inputs_of, is_scored, settle_experiments, settle_readings
from calibrator.study.method_rules import profiled, settle_method
from calibrator.study.model import Study
from calibrator.study.variable_rules import settle_variable


def read_study(path: str | os.PathLike[str]) -> Study:
    file = os.fspath(path)
    try:
        with open(file, "rb") as stream:
            data = stream.read(limits.MAIN_FILE_BYTES + 1)
    except OSError as error:
        mend = "give the path of an XML or JSON main file"
        if os.path.isfile(os.path.join(file, "journal.jsonl")):
            mend = "this is a results folder, so give its study's main file, and the folder with -o"
        raise InputError(Finding(file, None, f"cannot read the main file ({error.strerror}); {mend}")) from None
    if len(data) > limits.MAIN_FILE_BYTES:
        limit = limits.megabytes(limits.MAIN_FILE_BYTES)
        raise InputError(Finding(file, 1, f"the limit for a main file is {limit}; is this the right file?"))
    return parse_study(decode(data), file, Path(os.path.realpath(os.path.dirname(file))))


def parse_study(text: str, file: str = "input.xml", folder: Path | None = None) -> Study:
    study = build_study(parse_document(text, file), file)
    return replace(study, source=text, folder=folder or Path.cwd())


def build_study(node: Node, file: str, *, programs: bool = True) -> Study:
    """Without `programs`, the study is one of a Python function, and has no experiments."""
    if node.tag not in ("calibrate", "optimize"):
        text = f"the root element is <{shown(node.tag)}>; it must be <calibrate> or <optimize>"
        raise InputError(Finding(file, node.line, text))
    if sum(child.tag == "variable" for child in node.children) > limits.VARIABLES:
        raise InputError(Finding(file, node.line, f"the limit is {limits.VARIABLES:,} variables; use fewer"))
    findings = Findings(file)
    algorithm = _algorithm(node)
    ignored = SPECIFIC - set(ALGORITHMS[algorithm].takes.split()) if algorithm else frozenset()
    root = Draft(node._replace(tag="calibrate"), findings, ignored)
    if algorithm == "auto" and "algorithm" not in root:
        _warn_of_ignored(root, node, ignored, "no algorithm is named")
    elif algorithm in ("sweep", "orthogonal", "Monte-Carlo"):
        _warn_of_ignored(root, node, frozenset(["density"]), f"{algorithm} samples evenly")
    root.values["algorithm"] = algorithm
    classic_norm = "rms" if node.tag == "calibrate" else "euclidian"
    compares = [compare for each in root.children["experiment"] for compare in each.children["compare"]]
    if "norm" not in root and not root.children["objective"] and sum(c["metric"] == "sse" for c in compares) > 1:
        root.warn(f'the default norm, {classic_norm}, squares each "sse" again; to add them up, as χ², give norm="sum"')
    root.values.setdefault("norm", "sum" if root.children["objective"] else classic_norm)
    if root["norm"] == "p":
        root.need("p", 'norm="p"')
    if programs:
        settle_experiments(root)
    settle_readings(root)
    if not root.children["variable"]:
        root.error('there is no variable; add a <variable name="…" minimum="…" maximum="…"/>')
    for variable in root.children["variable"]:
        settle_variable(variable, root, node.tag)
    settle_method(root)
    _check_names(root, "variable")
    _check_names(root, "objective")
    _check_names(root, "observable")
    check_constraints(root)
    places, scored = profiled(root), is_scored(root)
    if not scored:
        root.forbid("threshold", "has no error to look at; add an <objective>, or remove it")
    refuse(findings.errors)
    experiments = tuple(
        each.build(inputs=inputs_of(each), compares=tuple(compare.build() for compare in each.children["compare"]))
        for each in root.children.pop("experiment")
    )
    parts = {f"{tag}s": tuple(each.build() for each in drafts) for tag, drafts in root.children.items()}
    study: Study = root.build(
        file=file,
        dialect=node.tag,
        warnings=tuple(findings.warnings),
        experiments=experiments,
        profiled=places,
        scored=scored,
        **parts,
    )
    return study


def _algorithm(node: Node) -> str | None:
    """The algorithm decides which attributes are read at all, so it is looked at first. None where it is misspelt."""
    texts = {setting.name.strip().lower(): setting.text for setting in node.settings}
    if "algorithm" not in texts:
        return "Monte-Carlo" if "nsimulations" in texts else "auto"
    try:
        return str(attributes("calibrate")["algorithm"].kind.read(texts["algorithm"].strip()))
    except ValueError:
        return None


def _warn_of_ignored(root: Draft, node: Node, ignored: frozenset[str], reason: str) -> None:
    """Of the first of these attributes that it has, which suggests that another algorithm was meant."""
    variables = [child for child in node.children if child.tag == "variable"]
    names = [setting.name.strip().lower() for each in (node, *variables) for setting in each.settings]
    if name := next((name for name in names if name in ignored), None):
        takers = " or ".join(f'"{other}"' for other, row in ALGORITHMS.items() if name in row.takes.split())
        root.warn(f'"{name}" is ignored, since {reason}; for it to count, add algorithm={takers}')


def _check_names(root: Draft, tag: str) -> None:
    seen: dict[str, Draft] = {}
    for draft in root.children[tag]:
        if draft["name"] is not None and (first := seen.setdefault(draft["name"], draft)) is not draft:
            draft.error(
                f"this name is already used{f' on line {first.line}' if first.line else ''}; rename one", "name"
            )
