SHOP = """\
from flowhold import App

app = App()
flow = app.flow("refund")
gate = flow.approval("gate", approvers=["boss"])

def pay(ctx):
    return "paid"

gate.on("approved", flow.step("pay", pay))
"""
APP = ("--app", "shop")


def test_a_flow_is_checked_drawn_and_run_by_its_name(cli, saved):
    saved(SHOP, "shop.py")
    assert cli("validate", "--strict", *APP).out == "✓ shop.py  refund\n"
    assert '"pay<br/>pay"' in cli("graph", "refund", *APP).out
    assert cli("run", "refund", "-a", "approve", "--json", *APP).json()["output"] == "paid"
    assert "--app shop.py" in cli("run", "shop.py").err


def test_validate_names_the_line_in_python(cli, saved):
    saved(SHOP.replace('"approved"', '"aproved"'), "shop.py")
    said = cli("validate", "shop.py", *APP)
    assert (said.code, "shop.py:10: port: Node 'gate'" in said.out) == (1, True)
    assert "has no flow from other.py" in cli("validate", "other.py", *APP).err
