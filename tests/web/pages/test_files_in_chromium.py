"""Uploads, previews and downloads in a real browser, on a phone's screen."""

from dataclasses import replace

import pytest

from flowhold import File
from flowhold.local.server import serving
from tests.support.browser import tab
from tests.support.files import EXPENSE, PNG
from tests.support.internals import local_of
from tests.support.prerequisites import unavailable
from tests.web.pages.test_accessibility import AXE, VIOLATIONS
from tests.web.pages.test_in_chromium import press, sign_in

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def site(api_stack):
    """The bucket has an origin of its own, as on AWS, so the CSP and CORS must both allow it."""
    local = local_of(api_stack)
    with serving(local) as bucket:
        local.settings = replace(local.settings, file_endpoint=bucket)
        with serving(local) as url:
            yield url


@pytest.fixture
def phone(browser):
    with tab(browser, 375, 700, is_mobile=True, has_touch=True) as page:
        yield page


def choose(page, label, name, data):
    file = {"name": name, "mimeType": "application/octet-stream", "buffer": data}
    page.get_by_label(label).set_input_files(file)


def violations(page):
    if not AXE.exists():
        unavailable("axe-core is not installed: run scripts/fetch-axe-core.sh.")
    page.evaluate(AXE.read_text())
    return page.evaluate(VIOLATIONS)


def test_a_photo_outlasts_an_error_and_reaches_the_approver(api, site, phone):
    config = {"approvers": "manager", "details": "{{ trigger }}"}
    api.define("approval", config, inputSchema=EXPENSE, startableBy="everyone")
    phone.goto(f"{site}/console/request?process=p")
    sign_in(phone, api.key("approver", actor_id="ann"))

    assert phone.get_by_label("Take a photo for Receipt").is_visible()
    choose(phone, "Take a photo for Receipt", "taxi.png", PNG)
    phone.get_by_alt_text("Preview of taxi.png").wait_for()
    assert violations(phone) == []
    press(phone, "Send")
    assert "Amount: This is required." in phone.inner_text("main")
    phone.get_by_label("Amount").fill("12")
    press(phone, "Send")

    (task,) = api.stack.tasks(phone.url.rpartition("/")[2])
    assert task.details["receipt"] == File.from_bytes("taxi.png", PNG).model_dump()
    for url in (phone.url, task.url):
        phone.goto(url)
        preview = phone.get_by_alt_text("Preview of taxi.png")
        assert preview.evaluate("image => image.decode().then(() => image.naturalWidth)") == 40
        assert violations(phone) == []
    with phone.expect_download() as saved:
        phone.get_by_role("link", name="Download taxi.png").click()
    assert (saved.value.suggested_filename, saved.value.path().read_bytes()) == ("taxi.png", PNG)


def test_a_large_upload_shows_its_progress_and_holds_the_form_back(api, phone):
    run, task = api.ask("form", actor="manager", schema=EXPENSE, prefill={"amount": 5})
    large = b"x" * 7_000_000
    phone.goto(task.url)
    network = phone.context.new_cdp_session(phone)

    def throttle(speed):
        speeds = {"downloadThroughput": -1, "uploadThroughput": speed}
        network.send("Network.emulateNetworkConditions", {"offline": False, "latency": 0, **speeds})

    network.send("Network.enable")
    throttle(200_000)
    choose(phone, "Choose a file for Receipt", "scan.pdf", large)
    phone.locator("progress[value^='0.']").wait_for()
    phone.get_by_role("button", name="Submit").click()
    phone.get_by_text("Wait until the upload has finished").wait_for()
    assert violations(phone) == []
    throttle(-1)
    phone.get_by_text("scan.pdf is attached.").wait_for()
    press(phone, "Submit")

    assert api.stack.download(run, api.run(run)["output"]["receipt"]) == large


def test_a_file_that_does_not_fit_is_refused_at_once_and_another_can_be_removed(api, phone):
    run, task = api.ask("form", actor="manager", schema=EXPENSE, prefill={"amount": 5})
    phone.goto(task.url)

    choose(phone, "Choose a file for Receipt", "<b>.txt", b"1")
    phone.get_by_text("<b>.txt was not attached. It is not of a type").wait_for()
    choose(phone, "Add files for Quotes", "large.txt", b"x" * 1025)
    phone.get_by_text("large.txt was not attached. The most is 1 KB.").wait_for()
    for label, name in [
        ("Choose a file", "a.pdf"),
        ("Choose a file", "b.pdf"),
        ("Add files", "c.txt"),
        ("Add files", "d.txt"),
    ]:
        choose(phone, label, name, name.encode())
        phone.get_by_text(f"{name} is attached.").wait_for()
    phone.get_by_role("button", name="Remove c.txt").click()
    press(phone, "Submit")

    answer = api.run(run)["output"]
    assert [each["name"] for each in (answer["receipt"], *answer["quotes"])] == ["b.pdf", "d.txt"]
