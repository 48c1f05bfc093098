"""Markdown and links in messages."""

from tests.notify import test_mail, test_posts
from tests.notify.test_mail import sent  # noqa: F401 - a fixture

URL = "https://files.example.com/a?b=1&c=" + "d" * 400
TRIGGER = {"name": "<!channel> *<b>*", "url": URL, "long": URL * 5}
CONFIG = {
    "instruction": "Pay **{{ trigger.name }}** by [the rules](https://example.com/rules).",
    "instructionFormat": "markdown",
    "details": {
        "Receipt": "{{ trigger.url }}",
        "Unmarked": "https://example.net",
        "Long": "{{ trigger.long }}",
    },
    "links": ["Receipt", "Long"],
}
PLAIN = "Pay <!channel> *<b>* by the rules (https://example.com/rules)."


def test_mail_is_formatted_and_no_link_is_cut(flows, sent):  # noqa: F811
    test_mail.ask(flows, trigger=TRIGGER, **CONFIG)
    _, text, html = test_mail.parts(sent[0])

    assert f"{PLAIN}\n\nReceipt: {URL}\n" in text
    assert "Long: A link, on the task's page" in text
    assert "<strong>&lt;!channel&gt; *&lt;b&gt;*</strong>" in html
    assert f'href="{URL.replace("&", "&amp;")}"' in html
    assert html.count("<a ") == len(["rules", "receipt", "task"])


def test_slack_gets_plain_words_and_a_marked_detail_as_a_link(flows, network):
    server = network.serve()
    test_posts.ask(flows, server, "slack", CONFIG | {"approvers": "manager"}, TRIGGER)

    texts = test_posts.texts(server.requests[0].json())

    receipt, _ = (each["text"] for each in texts if each["type"] == "mrkdwn")
    assert receipt == f"Receipt: <{URL.replace('&', '&amp;')}|files.example.com>"
    assert PLAIN.replace("<", "&lt;").replace(">", "&gt;") in [each["text"] for each in texts]


def test_a_webhook_gets_both_forms(flows, network):
    server = network.serve()
    test_posts.ask(flows, server, "webhook", CONFIG | {"approvers": "manager"}, TRIGGER)

    data = server.requests[0].json()["data"]

    assert (data["instruction"], data["links"]) == (PLAIN, ["Receipt", "Long"])
    assert data["instructionHtml"].startswith("<p>Pay <strong>")
