import pytest


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr("unmixcore.survey.plan.SETTLE_SECONDS", 0.05)
    monkeypatch.setattr("unmixcore.survey.rounds.RETRY_DELAYS", (0, 0))
