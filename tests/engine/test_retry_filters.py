"""`retry.only` and `retry.never`, which choose the failures that are tried again."""

import json
import logging
import sys

import pytest

from flowhold import App, NodeError, PermanentError
from flowhold.app import AppParts
from flowhold.definition import RetryPolicy, load_definition
from flowhold.errors import InvalidDefinition
from flowhold.testing import Harness
from tests.support.graphs import chain, node


class SupplierBusyError(Exception):
    pass


class VeryBusyError(SupplierBusyError):
    pass


class Throttled(NodeError):
    code = "OverQuota"


ERRORS = {
    "busy": VeryBusyError,
    "missing": FileNotFoundError,
    "reset": ConnectionResetError,
    "json": lambda: json.JSONDecodeError("bad", "", 0),
    "coded": lambda: NodeError("slow down", code="RateLimited"),
    "throttled": lambda: Throttled("slow down"),
    "permanent": lambda: PermanentError("no", code="RateLimited"),
}


def fail(ctx):
    raise ERRORS[ctx.trigger]()


def load(retry, type="raise", config=None):
    app = App()
    app.node("raise")(fail)
    document = chain(node("it", type, config, retry=retry))
    return load_definition(document, AppParts(app).node_types, with_warnings=True)


@pytest.fixture(scope="module")
def app():
    app = App()
    app.node("raise")(fail)
    return app


@pytest.fixture(scope="module")
def stack(app):
    with Harness(app) as harness:
        yield harness


def attempts(stack, process, error):
    return stack.start(process, error).nodes[0]["attempts"]


@pytest.mark.parametrize(
    ("filters", "retried", "not_retried"),
    [
        ({"only": ["RateLimited"]}, ["coded"], ["busy", "permanent"]),
        ({"only": " ratelimited"}, ["coded"], []),
        ({"never": ["OverQuota"]}, ["coded"], ["throttled"]),
        ({"only": ["SupplierBusyError", "json.JSONDecodeError"]}, ["busy", "json"], ["reset"]),
        ({"only": ["IOError"], "never": ["FileNotFoundError"]}, ["reset"], ["missing"]),
    ],
)
def test_definition_chooses_failures_by_code_or_by_class_name(stack, filters, retried, not_retried):
    stack.publish(chain(node("it", "raise", retry={"attempts": 2, **filters})))

    counts = {error: attempts(stack, "p", error) for error in retried + not_retried}

    assert counts == dict.fromkeys(retried, 2) | dict.fromkeys(not_retried, 1)


def test_flow_chooses_failures_by_class_and_subclass(app, stack):
    retry = {"only": (SupplierBusyError, Throttled, OSError), "never": FileNotFoundError}
    app.flow("classes").step("it", "raise", retry=retry)

    errors = ("busy", "throttled", "reset", "missing", "coded")

    assert [attempts(stack, "classes", error) for error in errors] == [3, 3, 3, 1, 1]


def test_failure_that_is_not_retried_takes_the_error_port_at_once(stack):
    it = node("it", "raise", retry={"never": ["OverQuota"]}, next={"error": "then"})
    then = node("then", "transform", {"value": "{{ previous.code }}"})
    stack.publish({"processId": "port", "nodes": [it, then]})

    run = stack.start("port", "throttled")

    assert (run.output, run.nodes[0]["attempts"]) == ("OverQuota", 1)


def test_policy_takes_classes_and_is_stored_with_their_names():
    policy = RetryPolicy.model_validate({"only": [TimeoutError, "Busy"]})
    stored = json.loads(load({"only": [TimeoutError, "Busy"]}).json)["nodes"][0]["retry"]

    assert list(policy.only) == stored["only"] == ["builtins.TimeoutError", "Busy"]
    assert "never" not in stored


def test_policy_without_filters_is_stored_as_earlier_releases_stored_it():
    earlier = b'{"attempts":2,"backoff":"PT1S","multiplier":2.0,"maxBackoff":"PT1H","jitter":true}'

    assert b'"retry":' + earlier in load({"attempts": 2}).json


@pytest.mark.parametrize(
    ("retry", "cause"),
    [
        ({"only": []}, "nothing is retried"),
        ({"only": [503]}, "This is a number"),
        ({"only": "A, B"}, "not one code or class"),
        ({"never": [KeyboardInterrupt]}, "subclass of Exception"),
        ({"only": ["A"], "never": ["a"]}, "in both"),
        ({"only": [PermanentError]}, "never retried"),
        ({"only": ["ConfigError"]}, "never retried"),
    ],
)
def test_filter_that_cannot_work_is_refused(retry, cause):
    with pytest.raises(InvalidDefinition, match=cause):
        load(retry)


def test_code_that_a_built_in_type_never_retries_is_refused():
    config = {"url": "https://example.com"}

    assert not load({"only": ["httptimeout"], "never": ["HttpStatus"]}, "http", config).warnings
    with pytest.raises(InvalidDefinition, match="Did you mean 'HttpTimeout'"):
        load({"only": ["HttpTimout"]}, "http", config)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("SuplierBusyError", "SupplierBusyError"),
        ("OverQuotta", "OverQuota"),
        ("json.JSONDecodError", "json.JSONDecodeError"),
    ],
)
def test_misspelt_class_or_code_is_warned_of(written, meant):
    (warning,) = load({"never": [written, "MyOwnCode", meant]}).warnings

    assert f"Did you mean {meant!r}" in warning.message


def test_misspelt_class_in_a_handlers_retry_is_warned_of(app):
    undo = {"type": "raise", "retry": {"only": [OSError, "TimeoutErorr"]}}
    document = chain(node("it", "raise", undo=undo))

    (warning,) = load_definition(document, AppParts(app).node_types, with_warnings=True).warnings

    assert (warning.path, "'TimeoutError'" in warning.message) == ("nodes[0].undo.retry", True)


def test_misspelt_code_that_only_a_failure_shows_is_logged(stack, caplog):
    stack.publish(chain(node("it", "raise", retry={"only": ["RateLimted"]})))

    with caplog.at_level(logging.WARNING, "flowhold"):
        assert attempts(stack, "p", "coded") == 1

    assert "'RateLimted', and the node failed with 'RateLimited'" in caplog.text


def test_name_in_a_definition_imports_nothing(stack):
    stack.publish(chain(node("it", "raise", retry={"only": ["this.Error"]})))

    assert (attempts(stack, "p", "busy"), "this" in sys.modules) == (1, False)
