"""Every rule by its code."""

import pkgutil
from importlib import import_module

from unmixcore import findings
from unmixcore.findings.rule import Rule


def rules_by_topic() -> dict[str, list[Rule]]:
    """Under the first line of each module's docstring."""
    names = (module.name for module in pkgutil.iter_modules(findings.__path__))
    modules = (import_module(f"{findings.__name__}.{name}") for name in names)
    topics = {
        (module.__doc__ or "").partition("\n")[0]: [
            value for value in vars(module).values() if isinstance(value, Rule)
        ]
        for module in modules
    }
    return {topic: rules for topic, rules in topics.items() if rules}


def rules() -> dict[str, Rule]:
    return {rule.code: rule for topic in rules_by_topic().values() for rule in topic}
