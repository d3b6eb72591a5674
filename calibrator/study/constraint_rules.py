"""What must hold for a constraint's expression."""

from calibrator.messages import shown
from calibrator.study.draft import Draft


def check_constraints(root: Draft) -> None:
    for constraint in root.children["constraint"]:
        if constraint["require"] is None:
            continue
        from calibrator.study.expressions import UnknownName, condition, equates_reals

        sample: dict[str, object] = {}
        for variable in root.children["variable"]:
            value = variable["choices"][0] if variable["choices"] else variable["maximum"] or 0.0
            value = int(value) if variable["type"] == "integer" and not variable["choices"] else value
            sample[variable["name"] or ""] = [value] * (root["nagents"] or 1) if variable["per_agent"] else value
        try:
            condition(constraint["require"], sample)
        except ValueError as error:
            text = _explain_name(root, error.name) if isinstance(error, UnknownName) else ""
            constraint.error(f'require="{shown(constraint["require"])}": {text or error.args[0]}', "require")
            continue
        free = [each for each in root.children["variable"] if each["minimum"] != each["maximum"]]
        if equates_reals(
            constraint["require"], [e["name"] for e in free if isinstance(sample[e["name"] or ""], float)]
        ):
            text = "hardly any point meets an equation; remove one variable, and calculate it in a .j2 template"
            constraint.warn(text, "require")


def _explain_name(root: Draft, name: str) -> str:
    if any(each["name"] == name for tag in ("objective", "observable") for each in root.children[tag]):
        return (
            f'"{name}" is an output, and a constraint is checked before the run; make it an objective of nsga2 and '
            "choose from the front, or have the run fail beyond the limit"
        )
    if any(name in (each["choices"] or ()) for each in root.children["variable"]):
        return f"a choice is text; write '{name}' in quotes"
    return ""
