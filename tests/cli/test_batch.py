from unittest import mock

from tests.support import internals
from tests.support.graphs import begin, chain, node


def test_command_counts_asks_and_lists_each_refusal(cli, stack, url, ran):
    lost, _ = (
        begin(stack, chain(node("it", "fail"), keepMemoryOnFailure=keep)) for keep in (False, True)
    )

    assert "Runs that match: 2." in cli("batch", "retry", "p", "--dry-run").out
    assert "filter is empty" in cli("batch", "retry", "--yes").err
    assert cli("batch", "retry", "p").code == 1
    assert cli("batch", "retry", "other", "--json").json()["matched"] == 0
    assert len(ran) == 2

    with mock.patch(internals.BATCH_POLL_SECONDS, 0.05):
        said = cli("batch", "Retry", "p", "--error-code", "NodeFailed", stdin="y\n")

    assert said.code == 1
    assert "1 of them will refuse" in said.err
    assert said.out.splitlines()[-1].split()[:2] == [lost.execution_id, "NotRetryable"]
    assert "Done 1" in " ".join(said.out.split())
