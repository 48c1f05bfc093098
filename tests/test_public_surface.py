"""Names that users' programs may rely on. Add to these lists, and take nothing away."""

import pytest

import flowhold
import flowhold.client
import flowhold.testing

ENGINE = "App Callback Flow FlowholdError HttpResponse Loop Memory Metadata NodeContext NodeError"
ENGINE += " NodeResult Notification PermanentError Resumed SerializationError Status Step Wait"
TESTING = "Execution FakeContext Harness NodeOutcome OpenTask Reply RunFailure"
CLIENT = "Accepted AwaitedEvent Children Client Conflict Decision Deputy Execution ExecutionSummary"
CLIENT += " FlowholdError Forbidden Gone HistoryEntry InvalidAnswer InvalidRequest Link Listing"
CLIENT += " NodeSummary NotFound Page Parent Problem Request RequestTask RunError SentEvent"
CLIENT += " Task TaskWithContent TooLarge Unauthenticated Unavailable Vote WaitTimedOut"


@pytest.mark.parametrize(
    ("module", "names"),
    [(flowhold, ENGINE), (flowhold.client, CLIENT), (flowhold.testing, TESTING)],
)
def test_every_public_name_is_exported_and_loads(module, names):
    assert sorted(module.__all__) == names.split()
    assert [getattr(module, name).__name__ for name in module.__all__] == module.__all__
