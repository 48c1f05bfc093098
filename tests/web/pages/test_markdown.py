"""Markdown and links in a task: the author formats, and a run's values stay text."""

import pytest

from flowhold import Wait

URL = "https://files.example.com/a_b?x=1&y=(2)"
MARKUP = "**a** `b` [c](https://example.net) <i>d</i> &amp; \\ |\n\n# e\n```"


def written(source):
    return Wait(actors=["a"], instruction=source, instruction_format="markdown").content


def ask(api, trigger, kind="approval", **config):
    api.define(kind, {"approvers" if kind == "approval" else "actor": "manager", **config})
    return api.stack.tasks(api.start(trigger))[0]


def test_the_page_formats_the_authors_words_and_not_a_runs(api, guest):
    instruction = "Pay **{{ trigger.who }}** for [this]({{ trigger.url }}). {{ '*Now*' | safe }}"
    trigger = {"who": MARKUP, "url": URL}
    task = ask(api, trigger, instruction=instruction, instructionFormat="Markdown")

    page, view = guest.get(task.url), api.ok("GET", f"/api/tasks/{task.task_id}")

    assert (len(page.all("strong")), len(page.all("em")), page.all("i")) == (1, 1, [])
    assert page.links("http") == [URL]
    assert "this (files.example.com)." in page.text
    assert view["instruction"] == f"Pay {MARKUP} for this ({URL}). Now"
    assert view["instructionHtml"] in page.html


@pytest.mark.parametrize("form", [None, "text", "markdown", "{{ 'Markdown' }}"])
def test_an_instruction_that_is_one_value_is_text(api, guest, form):
    config = {"instructionFormat": form} if form else {}
    text = f"{MARKUP} {Wait.literal('not what the run holds')}"
    task = ask(api, {"text": text}, instruction="{{ trigger.text }}", **config)

    assert guest.get(task.url).links("http") == []
    assert api.ok("GET", f"/api/tasks/{task.task_id}")["instruction"] == text


@pytest.mark.parametrize(
    "place", ["{}", "`{}`", "```\n{}\n```", "# {}", "> {}", "- {}", "|a|\n|-|\n|{}|", "[{}](x)"]
)
def test_a_value_adds_no_markup_wherever_it_stands(place):
    def tags(value):
        html = written(place.format(Wait.literal(value)))["instructionHtml"]
        return html.replace("<br>", "").count("<")

    assert tags(MARKUP) == tags("plain")
    assert MARKUP.splitlines()[0] in written(place.format(Wait.literal(MARKUP)))["instruction"]


@pytest.mark.parametrize(
    "source",
    [
        "<a href='https://example.com'>a</a> <script>b</script>",
        "[a](javascript:b) [a](mailto:b@example.com) [a](/console) [a](//example.com) <ftp://a.b>",
        f"[a]({Wait.literal('javascript:b')})",
        f"[a]({Wait.literal('https://example.com@example.net')})",
        f"[a]({Wait.literal('https://example.com' + chr(92) + '.example.net')})",
    ],
)
def test_raw_html_is_text_and_only_http_is_linked(source):
    assert written(source)["instructionHtml"].count("<") == len(["<p>", "</p>"])


def test_a_value_within_an_address_is_one_part_of_it_and_an_image_is_a_link():
    html = written(f"![Scan](https://example.com/{Wait.literal('../a?b')})")["instructionHtml"]
    assert html.startswith('<p><a href="https://example.com/..%2Fa%3Fb"')
    assert html.endswith(">Scan</a></p>")


def test_headings_lie_under_the_title_and_plain_text_keeps_the_meaning():
    content = written("# A\n### B\n3. ~~c~~\n4. d\n   - e\n\n|f|g|\n|-|-:|\n|1|2|")

    assert content["instructionHtml"].startswith('<h2>A</h2><h3>B</h3><ol start="3">')
    assert content["instruction"] == "A\n\nB\n\n3. ~~c~~\n4. d\n   - e\n\nf | g\n1 | 2"


def test_only_details_that_are_marked_and_hold_an_address_are_links(api, guest):
    details = {
        "Receipt": URL,
        "Note": "https://example.net/unmarked",
        "Other": {"Receipt": "https://example.net/nested"},
        "Script": "javascript:alert(1)",
        "Lines": [{"Scan": "https://example.com/a b.pdf"}, {"Scan": None}],
    }
    links = ["Receipt", "Script", "Lines.Scan"]
    task = ask(api, details, "review", content="{{ trigger }}", links=links)

    page = guest.get(task.url)

    assert page.links() == [URL, "https://example.com/a%20b.pdf"]
    assert "javascript:alert(1)" in page.text
