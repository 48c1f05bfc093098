"""Files in a deployed stack, whose bucket checks signatures and whose roles are enforced."""

import pytest

from tests.deployed.commands import eventually
from tests.deployed.files import assert_a_file_goes_in_and_comes_back, uploaded

pytestmark = pytest.mark.deployed


def test_a_large_file_goes_in_and_comes_back(stack):
    assert_a_file_goes_in_and_comes_back(stack)


def test_a_node_reads_and_writes_files_which_go_with_erasure(stack):
    def objects():
        listed = stack.client("s3").list_objects_v2(Bucket=stack.outputs["FileBucketName"])
        return {each["Key"] for each in listed.get("Contents", ())}

    before, begun = objects(), uploaded(stack, b"quiet")
    other_bytes = stack.emulator.http.request(
        "PUT", begun["url"], body=b"louder", headers=begun["headers"]
    )
    stack.api("PUT", "/processes/shout/definition", {"nodes": [{"id": "it", "type": "shout"}]})
    run = stack.start("shout", begun["file"])
    made = stack.output(run)
    (download,) = stack.api("GET", f"/executions/{run}/files?sha256={made['sha256']}")["items"]

    assert other_bytes.status in (400, 403)
    assert stack.emulator.http.request("GET", download["url"]).data == b"QUIET"
    stack.api("DELETE", f"/executions/{run}")
    eventually(lambda: objects() <= before, "the run's files to be deleted")
