"""What is said of a long wait, and when."""

import io
import logging
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from helpers import si

import jaxepi as je
from jaxepi._evaluate import choice
from jaxepi._evaluate.layout import Layout
from jaxepi._host import waits
from jaxepi._host.progress import progress_bar

NATIVELY = "The native back end finds its curves, as it is the fastest."


@pytest.fixture(autouse=True)
def said(monkeypatch, caplog):
    """The messages so far. The timer is off, unless a test sets it."""
    monkeypatch.delenv("JAXEPI_QUIET")
    monkeypatch.setattr(waits, "_said", set())
    monkeypatch.setattr(waits, "_PATIENCE_IN_SECONDS", np.inf)
    return lambda: [x.getMessage() for x in caplog.records if x.name == "jaxepi"]


@pytest.fixture
def all_is_long(monkeypatch):
    monkeypatch.setattr(choice, "_LONG_IN_SECONDS", 0)


def announce():
    with waits.wait("Fitting"):
        waits.explain(lambda: "It is large.", at_once=True)


def test_a_message_is_said_once_and_names_the_outermost_work(said):
    with waits.wait("Drawing"):
        announce()
        announce()
    assert said() == ["Drawing may take a while. It is large."]


def test_the_timer_announces_what_was_not_foreseen(monkeypatch, said):
    monkeypatch.setattr(waits, "_PATIENCE_IN_SECONDS", 0)
    heard = threading.Event()
    monkeypatch.setattr(waits._logger, "filters", [lambda _: heard.set() or True])
    with waits.wait("Fitting"):
        waits.explain(lambda: "It is slow.", at_once=False)
        assert heard.wait(60)
    assert waits._said == {"Fitting may take a while. It is slow."}


def test_messages_reach_stderr_and_can_be_silenced(monkeypatch, capsys):
    monkeypatch.setattr(waits._logger, "propagate", False)  # Pytest has handlers there.
    announce()
    assert capsys.readouterr() == ("", "Fitting may take a while. It is large.\n")
    waits._said.clear()
    logging.getLogger("jaxepi").setLevel(logging.ERROR)
    try:
        announce()
    finally:
        logging.getLogger("jaxepi").setLevel(logging.NOTSET)
    waits._said.clear()
    monkeypatch.setenv("JAXEPI_QUIET", "1")
    announce()
    assert capsys.readouterr() == ("", "")


def test_a_message_clears_the_line_of_a_progress_bar(monkeypatch):
    monkeypatch.setattr(waits._logger, "propagate", False)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
    with progress_bar("Bar", 1, True):
        announce()
    assert "\r\x1b[2KFitting may take a while. It is large.\n" in screen.getvalue()


def test_small_calls_are_silent_and_share_a_thread(monkeypatch, said):
    with waits.wait("Holding the thread"):
        watcher = waits._watcher
        with ThreadPoolExecutor(1) as other:  # Outside this wait.
            other.submit(je.solve, si(), [0, 1]).result()
            other.submit(je.r0, si()).result()
        assert waits._watcher is watcher
    assert said() == []


@pytest.mark.usefixtures("all_is_long")
def test_each_question_says_what_it_does_and_where(said):
    je.solve(si(), [0, 1])
    je.r0(si())
    je.sensitivity(je.r0, si())
    je.sweep(si(), {"beta": [0.1, 0.2]}, ["prevalence"], ts=[0, 1])
    middle = "may take a while. The model has 13 variables."
    answer = NATIVELY.replace("its curves", "the answer")
    assert said() == [
        f"Solving {middle} {NATIVELY}",
        f"Finding R0 {middle} {answer}",
        f"Finding the sensitivities of R0 {middle} {answer}",
        f"Sweeping 2 points {middle} {NATIVELY}",
    ]


@pytest.mark.usefixtures("all_is_long")
def test_a_comparison_and_a_remote_sweep_are_announced(said):
    plan = je.Intervention(1.0, scale={"beta": 0.5})
    je.compare(si(), {"half": plan}, [0, 2])
    (message,) = said()
    assert message.startswith("Comparing may") and message.endswith(NATIVELY)
    with ThreadPoolExecutor(1) as executor:
        je.sweep(si(), {"beta": [0.1, 0.2]}, ["r0"], executor=executor)
    assert "The executor's workers solve it" in said()[1]


@pytest.mark.usefixtures("all_is_long")
def test_the_reason_for_jax_is_given(said, force):
    with jax.disable_jit():
        jax.eval_shape(je.r0, si())
    assert said()[-1].endswith("cannot: jit is disabled.")
    je.sweep(si(), {"beta": [0.1]}, {"own": lambda model: model.disease.beta})
    assert said()[-1].endswith("as an output is your own function.")
    force("jax")
    je.r0(si(n=1))
    assert said()[-1].endswith("JAX finds the answer, as JAXEPI_BACKEND is jax.")


def test_a_refusal_corrects_an_announcement(said):
    def refuse():
        raise choice.Unsupported("it has a long loop")

    small = choice.Work(Layout.of(si(), None)[0], curves=True)
    with waits.wait("Solving"):
        assert small.natively(refuse, None) is None
        assert said() == []
        waits.explain(lambda: "It is slow.", at_once=True)
        small.natively(refuse, None)
    assert said()[1].endswith("as the native back end cannot: it has a long loop.")


@pytest.mark.parametrize(
    ("size", "curves", "points", "on_jax", "long"),
    [
        (400, False, 1, False, False),
        (400, True, 1, True, False),
        (5620, True, 1, False, False),
        (5620, True, 1, True, True),
        (5620, False, 1, False, True),
        (5620, True, 6000, False, True),
        (52_000, True, 1, False, True),
        (0, True, 10**7, False, True),
    ],
)
def test_size_points_and_back_end_foretell_a_wait(
    monkeypatch, size, curves, points, on_jax, long
):
    monkeypatch.setattr(choice, "_structured_variables", lambda _: size)
    monkeypatch.setattr(choice, "cores", lambda: 2)
    with waits.wait("Working", points):
        assert choice.Work(None, curves)._looks_long(on_jax) == long


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("chlamydia", "The model has 400 variables."),
        ("saturation", "This EdgeBased model has no set number of variables."),
    ],
)
def test_a_model_is_counted_without_its_numbers(name, words):
    assert choice._size_in_words(Layout.of(je.load_model(name), None)[0]) == words
