"""Ctrl-C waits for a safe point, and is never lost."""

import signal

import pytest

from petscbte import interrupts


@pytest.fixture(autouse=True)
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.parametrize(
    ("then", "last"),
    [(interrupts.allow, "held"), (lambda: signal.raise_signal(signal.SIGINT), "held"), (lambda: None, "end")],
    ids=["a safe point", "a second one", "the end"],
)
def test_an_interrupt_waits_for(then, last):
    with pytest.raises(KeyboardInterrupt), interrupts.held_back():
        signal.raise_signal(signal.SIGINT)
        reached = "held"
        then()
        reached = "end"
    assert reached == last
    assert not interrupts.is_held()
