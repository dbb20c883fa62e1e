"""What tables say of a method beside its name, and when two methods are the same."""

from agedist_agents.experiments.records import Method, Opaque
from agedist_agents.older_formats import complete_settings
from agedist_agents.tracks import MODEL_BASED, MODEL_FREE, UNDECLARED, Label, agent_label
from agedist_baselines.scoring import policy_names
from agedist_baselines.support.records import tagged
from agedist_env.problem_lists import problems_in

_POLICIES = {
    "optimal": "the reference's own policy",
    "freshest": "always the freshest packet",
    "s1": "the simple strategy S1",
    "s2": "the simple strategy S2",
    "s3": "the simple strategy S3",
    "line": "the line rule",
    "threshold": "the threshold rule",
    "count-age": "approximate DP with a table",
    "fitted": "approximate DP with linear features",
    "network": "approximate DP with a neural network",
}


def all_settings(method: Method) -> Opaque:
    """A method's stored settings, with those that one of our agents has gained since."""
    return complete_settings(method.source, method.settings)


def is_same_method(first: Method, second: Method) -> bool:
    """Whether the two are described alike, on whatever problems."""

    def identity(method: Method) -> object:
        return (
            method.name,
            method.kind,
            method.source,
            tagged(all_settings(method)),
            method.train_on,
        )

    return identity(first) == identity(second)


def is_built_in(method: Method) -> bool:
    return not method.source.startswith("<") and not policy_names.is_import_path(method.source)


def label_of(method: Method) -> Label:
    """Its track, and a description that also says how many problems it was made for."""
    track, description = _label_of_source(method)
    if method.train_on is None:
        return Label(track, description)
    count = len(problems_in(method.train_on))
    made = "trained on" if method.kind == "agent" else "made for"
    made += " one problem" if count == 1 else f" {count} problems"
    return Label(track, ", ".join(filter(None, [description, made])))


def _label_of_source(method: Method) -> Label:
    """Only a user's method declares its track, and only ours have a description."""
    if not is_built_in(method):
        return Label(method.track or UNDECLARED)
    if method.kind == "agent":
        return agent_label(method.source, all_settings(method))
    family = method.source.lower().partition(":")[0]  # as "s1" is that of "s1:10"
    # All but `freshest` are tuned or fitted on the problem's laws.
    return Label(MODEL_FREE if family == "freshest" else MODEL_BASED, _POLICIES.get(family, ""))
