def test_a_first_value_can_be_cleared_in_the_terminal(cli, saved):
    properties = {
        "order": {"anyOf": [{"type": "string", "readOnly": True}, {"type": "null"}]},
        "scopes": {"type": "array", "default": ["read"]},
        "limit": {"type": ["integer", "null"], "default": 10},
        "sign": {"type": "string"},
    }
    config = {"actor": "a", "schema": {"properties": properties}, "prefill": {"order": 1234}}
    flow = saved({"processId": "p", "nodes": [{"id": "ask", "type": "form", "config": config}]})

    said = cli("run", flow, "--json", stdin="-\n-\n-\n")

    assert said.json()["output"] == {"order": "1234", "scopes": [], "limit": None, "sign": "-"}
