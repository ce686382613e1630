"""One run of the command `audit`: read, audit, write, and say what was found."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from balancing.auditing import Audit, audit
from balancing.cli.analysis import noting_warnings, origin_of
from balancing.cli.estimands import Wanted
from balancing.cli.inputs import Inputs, load
from balancing.cli.labels import written
from balancing.cli.options import Options, flag_of, given
from balancing.cli.outputs import check_outputs, write_outputs
from balancing.cli.program import Run
from balancing.cli.questions import Questions
from balancing.cli.records import fields, spelled, to_json
from balancing.cli.terminal import working
from balancing.display import wrapped
from balancing.errors import InputError
from balancing.files.column_types import Role
from balancing.report.audit_page import audit_page
from balancing.report.audit_words import AuditWords
from balancing.terms.frames import label_text
from balancing.version import __version__

# What the shared reader and writer ask about, and this command has no flag for
_ABSENT = {"by": None, "earlier_fit": None, "trusted": False, "observed": (), "target_size": None, "fixed_target": True}
_WRITTEN = {"output": "best weights", "report": "report"}


def run_audit(options: Options, run: Run) -> str:
    """The text or the JSON to print."""
    _check(options)
    options = {**_ABSENT, **options}
    if options["output"] is not None and options["weight_column"] is None:
        options["weight_column"] = "best_weight"
    treatment = options["treatment"]
    questions = replace(Questions.of({}), treatment=treatment, regressors={options["weights"]: Role.NUMBER})
    with working("Reading"):
        inputs = load(options, Wanted.of(options), questions, run.notes)
    check_outputs(options, inputs)
    with working("Auditing"), noting_warnings(run.notes):
        result = _audit(options, inputs)
    words = AuditWords(result.findings, {} if treatment is None else written(inputs.source, inputs.columns[treatment]))
    cautions = spelled(words.notes)
    with working("Writing"):
        page = options["report"] and audit_page(words, cautions, origin_of(run.command, inputs), spelled(run.notes))
        best: Any = SimpleNamespace(weights=result.best_weights)  # all that is asked of a fit without --save
        write_outputs(options, inputs, best, page)
    run.tell_notes()
    paths = {flag: str(path) for flag, path in given(options, *_WRITTEN).items()}
    if options["json"]:
        return to_json(_record(result, words) | {"cautions": cautions, "notes": spelled(run.notes), "written": paths})
    verdict = words.verdict
    lines = [verdict.headline, *verdict.sentences, *(f"Note: {caution}" for caution in cautions)]
    return "\n".join(map(wrapped, [*lines, *(f"Wrote the {_WRITTEN[flag]} to {path}" for flag, path in paths.items())]))


def _check(options: Options) -> None:
    if (options["treatment"] is None) == (not options["target"]):
        raise InputError("Give either --treatment, for weights that balance groups, or --target, for one sample's.")
    about_target = [name for name in options if name.startswith("target_")]
    for needed, names in (("target", about_target), ("treatment", ["treated", "estimand"])):
        for name in () if given(options, needed) else given(options, *names):
            raise InputError(f"{flag_of(name)} needs {flag_of(needed)}.")
    if options["file"].is_dir():
        raise InputError("An audit needs all rows at once, so it needs a file and not a folder.")


def _audit(options: Options, inputs: Inputs) -> Audit:
    treatment, label, place = options["treatment"], options["treated"], inputs.source.place
    # The library cannot see that `W` and `w` are one column.
    others = [name for name in inputs.columns if name != options["weights"] and name != options["sample_weights"]]
    if place(options["weights"]) in (inputs.columns[name].place for name in others):
        raise InputError(f"--weights {options['weights']} is a column that has another use here.")
    return audit(
        inputs.data,
        treatment,
        inputs.covariates,
        target=inputs.target,
        target_weights=inputs.target_options.get("target_weights"),
        treated=None if label is None else inputs.columns[treatment].level(label),
        includes_sample_weights=options["includes_sample_weights"],
        **given(options, "weights", "estimand", "sample_weights", "base_weights", "missing"),
    )


def _record(result: Audit, words: AuditWords) -> dict[str, Any]:
    found, verdict = result.findings, words.verdict
    estimand, table = found.estimand, result.table
    labels = [words.labels.get(arm, label_text(arm)) for arm in estimand.arms]
    more = result.comparison.drop(columns=["smd_before", "smd_after"])
    return {
        "version": __version__,
        "summary": [verdict.headline, *verdict.sentences],
        "estimand": result.estimand,
        "serves": result.serves,
        "treated": None if estimand.treated is None else labels[estimand.treated],
        "dropped": found.dataset.dropped,
        "optimal_for": result.optimal_for,
        "matches": [fields(match, "method", "tolerance", "bounds", "distance") for match in found.recognition.matches],
        "ess": dict(zip(labels, result.ess, strict=False)),
        "best_ess": dict(zip(labels, result.best_ess, strict=False)),
        "certificate": fields(result.certificate, "primal", "dual", "gap", "imbalance", "ok"),
        "balance": table.join(more).reset_index().to_dict("records"),
    }
