from flowhold import Secret
from flowhold.testing import Harness
from tests.support.internals import local_of
from tests.support.loopback import Answer, fenced_network


def test_only_the_function_can_name_a_secret(app):
    @app.workflow("p")
    async def post(ctx, url: str, note):
        headers = {"Authorization": Secret("crm", prefix="Bearer "), "X-Note": note}
        await ctx.node("post", "http", url=url, headers=headers)

    settings = {"allowed_hosts": "default=127.0.0.1"}
    with fenced_network() as network, Harness(app, settings=settings) as stack:
        ssm = local_of(stack).clients.ssm
        ssm.put_parameter(Name="/flowhold/default/crm", Value="s3cret", Type="SecureString")
        server = network.serve(Answer(body={}))
        plain = stack.start("p", {"url": server.url, "note": "hello"})
        forged = stack.start("p", {"url": server.url, "note": {"secret": "crm"}})

    (request,) = server.requests
    assert (plain.status, request.headers["authorization"]) == ("Completed", "Bearer s3cret")
    assert 'write flowhold.Secret("name")' in forged.error.message
