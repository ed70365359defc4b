import asyncio
import signal

import pytest
from prefect.exceptions import TerminationSignal

from unmixcore import InputError, unmix
from unmixcore.engine.interrupts import interruptible
from unmixcore.engine.store import Store
from unmixcore.survey.contents import look_inside


def failing_after(first):
    def fail(*_):
        try:
            raise first
        except BaseException:
            raise InputError("a second error") from None

    return fail


@pytest.mark.parametrize("interrupt", [KeyboardInterrupt(), TerminationSignal(signal.SIGTERM)])
def test_an_interrupt_is_raised_in_place_of_the_error_that_it_caused(interrupt):
    with pytest.raises(type(interrupt)) as raised, interruptible():
        failing_after(interrupt)()
    assert raised.value is interrupt


@pytest.mark.parametrize("first", [OSError(), asyncio.CancelledError(), GeneratorExit()])
def test_other_errors_stand(first):
    with pytest.raises(InputError), interruptible():
        failing_after(first)()


def test_an_interrupt_that_the_caller_is_handling_is_not_raised_again():
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with pytest.raises(InputError), interruptible():
            failing_after(OSError())()


def test_an_interrupted_stage_is_no_fault_of_the_cube(cube_file, tmp_path, monkeypatch):
    monkeypatch.setattr(Store, "put", failing_after(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        unmix(cube_file, cache=tmp_path / "cache")


def test_a_survey_does_not_take_an_interrupt_for_an_odd_file(cube_file, monkeypatch):
    monkeypatch.setattr("unmixcore.survey.contents._contents", failing_after(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        look_inside(cube_file)
