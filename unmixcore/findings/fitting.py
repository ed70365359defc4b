"""The fit of one cube: its noise, its count, its fluxes, and the grounds of each verdict."""

from unmixcore.findings.rule import Rule

STORED_WARNING = Rule("stored-warning", "warning", "{text}")
