"""What must hold between a variable's attributes, and the defaults that follow from the others."""

import math

from calibrator.messages import shown
from calibrator.study.algorithms import ALGORITHMS
from calibrator.study.draft import Draft
from calibrator.study.kinds import NUMBER
from calibrator.study.model import Variable
from calibrator.study.values import OVERFLOW, writer


def settle_variable(variable: Draft, root: Draft, dialect: str) -> None:
    errors = len(root.findings.errors)
    if "choices" in variable:
        _settle_choices(variable)
    else:
        _settle_range(variable)
        _settle_format(variable, root["algorithm"], dialect)
    _settle_method(variable, root)
    if variable["per_agent"]:
        root.need("nagents", "a per_agent variable")
    if len(root.findings.errors) == errors and variable.complete:
        _check_writing(variable, variable.build())


def _settle_choices(variable: Draft) -> None:
    variable.forbid(
        "minimum maximum absolute_minimum absolute_maximum scale format precision density",
        'does not go with "choices"; remove one of them',
    )
    choices = variable["choices"] or ("",)
    last = len(choices) - 1.0
    variable.values.update(minimum=0.0, maximum=last, absolute_minimum=0.0, absolute_maximum=last)
    if len(choices) == 1 and " " in choices[0]:
        variable.warn(f'"{shown(choices[0])}" is its only choice; put commas between several', "choices")
    if variable["choices"] and variable["start"] not in (None, *choices):
        variable.error(f'start="{shown(variable["start"])}" must be one of {shown(", ".join(choices))}', "start")


def _settle_range(variable: Draft) -> None:
    variable.need("minimum")
    variable.need("maximum")
    order = ("absolute_minimum", "minimum", "maximum", "absolute_maximum")
    for low, high, mend in zip(order, order[1:], ("lower it", "swap them", "raise the latter"), strict=False):
        if None not in (variable[low], variable[high]) and variable[low] > variable[high]:
            variable.error(f"{low} ({variable[low]:.15g}) is above {high} ({variable[high]:.15g}); {mend}", low)
    for end in ("minimum", "maximum"):
        if (value := variable[end]) is None:
            continue
        if value <= 0 and (variable["scale"] == "log" or variable["density"] == "log-uniform"):
            variable.error(f"{end} ({value:g}) must be above 0 on a log scale", end)
        if variable["type"] == "integer" and (value != round(value) or abs(value) > 2**52):
            variable.error(f'{end} ({value:g}) must be a whole number of up to 15 digits, as type="integer"', end)
    low, high = variable["minimum"], variable["maximum"]
    if None not in (low, high) and high - low == math.inf:
        variable.error("the range is too wide to compute with; narrow it", "maximum")
    if variable["start"] is not None:
        try:
            start = NUMBER.read(variable["start"])
        except ValueError as error:
            variable.error(f'start="{shown(variable["start"])}" must be a finite number; {error}'.strip("; "), "start")
            return
        if None not in (low, high) and not low <= start <= high:
            variable.error(f"start ({start:g}) is outside the range, {low:g} to {high:g}; move either", "start")
        elif variable["type"] == "integer" and start != round(start):
            variable.error(f'start ({start:g}) must be a whole number, as type="integer"', "start")


def _settle_format(variable: Draft, algorithm: str | None, dialect: str) -> None:
    if "width" in variable:
        variable.forbid("format precision", 'does not go with "width", which chooses the digits; remove one of them')
        return
    if "format" in variable and "precision" in variable:
        # Each of the original programs knew only one of the two.
        ignored = "precision" if dialect == "calibrate" else "format"
        variable.warn(f'it has both "format" and "precision"; "{ignored}" is ignored', ignored)
        del variable.values[ignored]
    if variable["precision"] is not None:
        variable.values["format"] = f"%.{variable['precision']}f"
    elif variable["type"] == "integer":
        variable.values.setdefault("format", "%.0f")
    elif algorithm and ALGORITHMS[algorithm].legacy:
        decimals = "%.14e" if variable["scale"] == "log" else "%.14f"
        variable.values.setdefault("format", "%e" if dialect == "calibrate" else decimals)


def _settle_method(variable: Draft, root: Draft) -> None:
    algorithm = root["algorithm"]
    needs = ALGORITHMS[algorithm].needs.split() if algorithm else []
    low, high = variable["minimum"], variable["maximum"]
    defaults: dict[str, float] = {}
    if None not in (low, high) and 0 <= high - low < math.inf:
        if low == high:
            defaults = {"nsweeps": 1, "nbits": 1, "step": 0.0}
        elif variable["type"] == "integer" or "choices" in variable:
            count = int(high - low) + 1
            # Spare bits make the values about equally likely where their number is not a power of two.
            bits = (count - 1).bit_length() + (3 if count & (count - 1) or variable["scale"] == "log" else 0)
            defaults = {"nsweeps": count, "nbits": min(bits, 32), "step": 0.1 if variable["scale"] == "log" else 1.0}
    wanted: dict[str, str] = {name: f"the {algorithm} algorithm" for name in ("nsweeps", "nbits") if name in needs}
    if root["nsteps"] or root["nfinal_steps"]:
        wanted["step"] = "hill climbing"
    for name, reason in wanted.items():
        if name in defaults:
            variable.values.setdefault(name, defaults[name])
        variable.need(name, reason)
    if variable["density"] == "normal":
        variable.need("mean", "a normal density")
        variable.need("deviation", "a normal density")
    elif variable["density"] or "density" not in variable:
        variable.forbid("mean deviation", 'belongs to density="normal"; add that, or remove it')


def _check_writing(draft: Draft, variable: Variable) -> None:
    write = writer(variable)
    if variable.choices:
        if variable.width and len(longest := max(variable.choices, key=len)) > variable.width:
            draft.error(f'"{shown(longest)}" does not fit width="{variable.width}"; widen the field', "width")
        return
    low, high = variable.minimum, variable.maximum
    texts = [write(low + (high - low) * (k / 8)) for k in range(9)]
    if any(OVERFLOW in text for text in texts):
        draft.error(f'the range, {low:g} to {high:g}, does not fit width="{variable.width}"; narrow it', "width")
        return
    written = [float(text) for text in texts]
    exact = written[0] == low and written[-1] == high
    blind = variable.scale == "log" and written[0] == 0
    if blind or (len(set(written)) <= 2 and not exact and (low < high or written[0] == 0)):
        how = f'width="{variable.width}"' if variable.width else f'the format "{variable.format}"'
        mend = (
            "widen the field, or narrow the range" if variable.width else 'give it more digits, as with format="%.8e"'
        )
        (draft.error if variable.width else draft.warn)(
            f"{how} cannot resolve its range: {low:g} is written as {texts[0].strip()} and {high:g} as "
            f"{texts[-1].strip()}; {mend}"
        )
