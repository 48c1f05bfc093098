import pytest

APP = """\
from flowhold import App
app = App()
app.flow("order").event("paid", name="payment", key=1)
hook = app.webhook("shop", verify="github"{options})
{rules}
"""
ACTION = "when=\"{{ body.action == 'opened' }}\""


def validated(cli, saved, rules, options=""):
    saved(APP.format(rules=rules, options=options), "hooks.py")
    return cli("validate", "--app", "hooks.py")


def test_sound_webhook_is_valid_without_a_warning(cli, saved):
    said = validated(cli, saved, f'hook.start("order", {ACTION}).event("a", key="{{{{ body }}}}")')

    assert (said.code, "webhook shop" in said.out, "Warning" in said.out) == (0, True, False)


@pytest.mark.parametrize(
    ("rules", "options", "code", "expected"),
    [
        ("", "", 1, "hooks.py:4: It has no rule"),
        ('hook.start("order")', ', id="body.id"', 1, "hooks.py:4: id: Every delivery"),
        ('hook.start("order", when="body.ok")', "", 1, "hooks.py:5: when: when must be one"),
        ('hook.start("order", when="{{ body. }}")', "", 1, "hooks.py:5: when:"),
        ('hook.start("order", input={"a": "{{ trigger }}"})', "", 1, "input.a: The name 'trigger'"),
        ('hook.event("a", key="{{ headers.a }}")', "", 1, "key: The signature does not cover"),
        ('hook.start("order")\nhook.start("order")', "", 1, "hooks.py:6: The rule before"),
        ('hook.start("ordre")', "", 0, "Warning: hooks.py:5: The app has no process 'ordre'"),
        ('hook.event("a", key="body.n")', "", 0, "Every delivery sends the same key"),
        ('hook.start("order", when="{{ headers.a == 1 }}")', "", 0, "could be replayed"),
    ],
)
def test_validate_names_each_flaw_with_its_line(cli, saved, rules, options, code, expected):
    said = validated(cli, saved, rules, options)

    assert said.code == code
    assert expected in " ".join(said.out.split())


def test_webhooks_lists_the_addresses(cli, app, stack, url):
    assert "declares no webhook" in cli("webhooks").out
    app.webhook("shop", verify="github").start("order")

    assert f"{url}/api/webhooks/shop" in cli("webhooks").out
    assert cli("webhooks", "--json").json()[0]["secret"] == "webhooks/shop"
