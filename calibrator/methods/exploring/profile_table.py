"""What a profile study reports: `profile.csv`, and each variable's validity domain."""

import numpy as np

from calibrator.arrays import Flags
from calibrator.methods.base import Conclusion, Results, Table
from calibrator.methods.exploring.bins import Bins
from calibrator.study.model import Study, Variable
from calibrator_core import profile as kernel


def profile_table(study: Study, profiles: list[Bins], written: slice, history: Results) -> Conclusion:
    """`written` is the columns of the records that hold the values."""
    variables = [study.variables[bins.place] for bins in profiles]
    rows: list[list[float | str]] = []
    conclusion = Conclusion(summary={"nbins": {}, "validity": {}, "validity_threshold": study.validity})
    for variable, bins in zip(variables, profiles, strict=True):
        filled = bins.filled
        rows += [[variable.name, b, e] for b, e in zip(filled.tolist(), bins.errors[filled].tolist(), strict=True)]
        conclusion.summary["nbins"][variable.name] = bins.count
        reachable = bins.reachable(variable)
        if len(filled):
            conclusion.warnings += _cautions(variable, bins, reachable)
        if study.validity is not None:
            domain = _validity_domain(variable, bins, reachable, study.validity)
            conclusion.summary["validity"][variable.name] = domain
            if len(filled):
                conclusion.lines.append(_domain_in_words(variable, bins, study.validity, domain, history))
        elif len(filled):
            errors = bins.errors[filled]
            conclusion.lines.append(
                f"The profile of {variable.name} runs from {errors.min():.6g} to {errors.max():.6g}."
            )
    if any(conclusion.summary["validity"].values()):
        conclusion.lines.append("A longer search may find further valid values.")
    points = np.concatenate([bins.records[0, bins.filled, written] for bins in profiles])
    conclusion.tables["profile.csv"] = Table(["variable", "bin", "error"], rows, points)
    return conclusion


def _cautions(variable: Variable, bins: Bins, reachable: Flags) -> list[str]:
    runs = bins.scores[0, :, kernel.RUNS]
    cases = [
        (~reachable, 'lie between the values that its format can write; lower "nbins", or write more digits'),
        (reachable & (runs == 0), "have no result: their points failed or broke a constraint, or the study was short"),
    ]
    if bins.rule == kernel.RACE:
        cases.append((runs == 1, "rest on one evaluation, which may be a lucky draw; raise the budget and resume"))
    whole = f'of the {bins.count:,} bins of "{variable.name}"'
    return [f"{flags.sum():,} {whole} {text}" for flags, text in cases if flags.any()]


def _validity_domain(variable: Variable, bins: Bins, reachable: Flags, threshold: float) -> list[list[float | str]]:
    """The runs of reachable bins whose error is below the threshold. Choices have no order, so each stands alone."""
    valid = bins.errors < threshold
    if variable.choices:
        places = (bins.bounds[:-1][valid] + 0.5).astype(int)
        return [[variable.choices[place]] * 2 for place in places]
    places = np.flatnonzero(reachable)
    starts, stops = np.flatnonzero(np.diff(valid[places], prepend=False, append=False)).reshape(-1, 2).T
    ends = np.column_stack([bins.bounds[places[starts]], bins.bounds[places[stops - 1] + 1]])
    if variable.discrete:
        return [[int(low + 0.5), int(high - 0.5)] for low, high in ends]
    # Rounding to the size of a bin turns 0.30000000000000004 into 0.3, and 1e-17 into 0.
    return [[_tidy(edge, bins) for edge in pair] for pair in ends.tolist()]


def _tidy(edge: float, bins: Bins) -> float:
    if edge in (bins.bounds[0], bins.bounds[-1]):
        return edge
    width = edge - bins.bounds[bins.bounds.searchsorted(edge) - 1]
    return round(edge, 10 - int(np.ceil(np.log10(width)))) + 0.0


def _domain_in_words(
    variable: Variable, bins: Bins, threshold: float, domain: list[list[float | str]], history: Results
) -> str:
    if not domain:
        return f"No value of {variable.name} gave an error below {threshold:g}; the lowest was {bins.errors.min():.6g}."
    parts = [
        low if isinstance(low, str) else f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
        for low, high in domain[:8]
    ]
    if len(domain) > len(parts):
        parts.append(f"and {len(domain) - len(parts):,} more")
    line = f"The error can be below {threshold:g} where {variable.name} is {', '.join(parts)}."
    valid = np.count_nonzero(bins.errors < threshold)
    if not variable.discrete:
        values = history.values[history.errors < threshold, bins.place]
        if (inside := (values >= float(domain[0][0])) & (values <= float(domain[-1][1]))).any():
            values = values[inside]  # The others were lucky draws.
        line += f" Those are edges of bins; the valid points found lie from {values.min():.6g} to {values.max():.6g}."
    if valid <= 2 and bins.count >= 10 and not variable.discrete:
        line += " That is only one or two bins: narrow its range to see the limits better."
    return line
