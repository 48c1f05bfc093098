"""A stand-in for Slack on loopback. Slack's own SDK checks its messages and signs its clicks."""

import json
from urllib.parse import parse_qsl, urlencode

import yaml
from slack_sdk.models.blocks import Block
from slack_sdk.signature import SignatureVerifier

from tests.support import manual
from tests.support.browser import FORM
from tests.support.internals import local_of
from tests.support.loopback import Answer

MANIFEST = yaml.safe_load(manual.read("docs/guides/slack-manifest.yaml"))
SCOPES = {
    "auth.test": set(),
    "chat.postMessage": {"chat:write"},
    "chat.update": {"chat:write"},
    "usergroups.users.list": {"usergroups:read"},
    "users.info": {"users:read", "users:read.email"},
    "users.lookupByEmail": {"users:read.email"},
}
TOKEN, SIGNING_SECRET = "xoxb-for-tests", "signing-for-tests"


def member_id(name):
    return f"U{name.upper()}00"


class Slack:
    """Each of `people` is a member, at NAME@example.com. `before` maps a method to a function that
    is called first, once, and may give the Answer. `always` is the same for every call."""

    def __init__(self, network, stack, tenant="default", people=("ann", "bo", "cy")):
        self.stack, self.messages, self.whispers, self.calls, self.before = stack, [], [], [], {}
        self.user_groups, self.always = {}, {}
        self.members = {
            member_id(name): {"team_id": "T1", "profile": {"email": f"{name}@example.com"}}
            for name in people
        }
        self.url = network.serve(self._answer).url
        secret = {"botToken": TOKEN, "signingSecret": SIGNING_SECRET, "apiUrl": f"{self.url}/api"}
        local = local_of(stack)
        local.clients.ssm.put_parameter(
            Name=f"/{local.settings.secrets_prefix}/{tenant}/.slack",
            Value=json.dumps(secret),
            Type="SecureString",
            Overwrite=True,
        )

    def signed_click(self, message, name, label="Approve", comment=None, *, age=0, key=None):
        """The body and the headers."""
        (button,) = [each for each in buttons(message) if each["text"]["text"] == label]
        (field,) = [block for block in message["blocks"] if block["type"] == "input"]
        typed = {field["element"]["action_id"]: {"type": "plain_text_input", "value": comment}}
        click = {
            "type": "block_actions",
            "user": {"id": member_id(name)},
            "channel": {"id": message["channel"]},
            "message": {"ts": message["ts"], "blocks": message["blocks"]},
            "state": {"values": {field["block_id"]: typed}},
            "response_url": f"{self.url}/respond",
            "actions": [button],
        }
        body, at = (
            urlencode({"payload": json.dumps(click)}),
            str(int(self.stack.now.timestamp()) - age),
        )
        signature = SignatureVerifier(key or SIGNING_SECRET).generate_signature(
            timestamp=at, body=body
        )
        return body, FORM | {"X-Slack-Request-Timestamp": at, "X-Slack-Signature": signature}

    def click(self, *what, **how):
        """Gives what was said to that person alone, if anything."""
        body, headers = self.signed_click(*what, **how)
        self.whispers.clear()
        reply = self.stack.request("POST", "/api/slack", body=body, headers=headers)
        assert (reply.status, reply.body) == (200, b""), reply.text
        return " ".join(self.whispers)

    def _answer(self, request):
        if request.path == "/respond":
            said = request.json()
            assert (said["response_type"], said["replace_original"]) == ("ephemeral", False)
            self.whispers.append(said["text"])
            return Answer()
        method, sent = request.path.removeprefix("/api/"), dict(parse_qsl(request.body.decode()))
        self.calls.append(method)
        if instead := self.before.pop(method, self.always.get(method, lambda: None))():
            return instead
        assert request.headers["authorization"] == f"Bearer {TOKEN}"
        assert SCOPES[method] <= set(MANIFEST["oauth_config"]["scopes"]["bot"])
        if "blocks" in sent:
            sent["blocks"] = json.loads(sent["blocks"])
            for block in sent["blocks"]:
                Block.parse(block).to_dict()  # raises if it is not valid
        result = self._result(method, sent)
        return Answer(body={"ok": "error" not in result, **result})

    def _result(self, method, sent):
        match method:
            case "auth.test":
                return {"team_id": "T1", "enterprise_id": "E1"}
            case "users.info":
                return {"user": self.members[sent["user"]]}
            case "users.lookupByEmail":
                found = [
                    id for id, m in self.members.items() if m["profile"]["email"] == sent["email"]
                ]
                return {"user": {"id": found[0]}} if found else {"error": "users_not_found"}
            case "usergroups.users.list":
                return {"users": [member_id(name) for name in self.user_groups[sent["usergroup"]]]}
            case "chat.postMessage":
                # A message to a member lands in a conversation that has an id of its own.
                channel = (
                    "D" + sent["channel"][1:] if sent["channel"][0] == "U" else sent["channel"]
                )
                place = {"channel": channel, "ts": f"1.{len(self.messages)}"}
                self.messages.append(sent | place)
                return place
        (message,) = [
            m for m in self.messages if (m["channel"], m["ts"]) == (sent["channel"], sent["ts"])
        ]
        message.update(sent)
        return {}


def buttons(message):
    rows = (block["elements"] for block in message["blocks"] if block["type"] == "actions")
    return [button for row in rows for button in row]


def outcome(message):
    """None while it has buttons."""
    return None if buttons(message) else message["blocks"][-1]["text"]["text"]
