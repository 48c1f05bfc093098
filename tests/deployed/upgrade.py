"""A stack that the last release deployed, updated to this checkout while runs wait."""

from contextlib import contextmanager
from dataclasses import dataclass

from tests.deployed.emulator import emulating
from tests.deployed.project import built_project, released_source, running_from
from tests.deployed.stack import Stack
from tests.deployed.waiting import WaitingRuns, next_shipment_number

# Longer than an update takes on a busy machine.
_DEADLINE_SECONDS = 120


@dataclass(frozen=True)
class Upgrade:
    stack: Stack
    waiting: WaitingRuns
    deadline_run: str
    deadline_status_after_update: str
    outputs_before: dict
    layers_before: list


def layers(stack):
    function = stack.client("lambda").get_function_configuration(FunctionName="shop-resume")
    return [layer["Arn"] for layer in function["Layers"]]


@contextmanager
def upgraded_stack(builds, template, folder):
    source = released_source(builds / "released")
    released = built_project(builds / "released", source)
    with emulating(folder) as emulator:
        stack = Stack(emulator)
        stack.deploy(released)
        stack.key = stack.first_key(**running_from(source))
        assert next_shipment_number(stack) == 1
        waiting = WaitingRuns.start(stack)
        deadline_run = stack.start("deadline", {"seconds": _DEADLINE_SECONDS})
        stack.await_log("resume", "RunSuspended", deadline_run)
        before = stack.outputs, layers(stack)
        stack.set_sweep("DISABLED")  # or it might meet the deadline before the timer does
        stack.deploy(template)
        status = stack.api("GET", f"/executions/{deadline_run}")["status"]
        yield Upgrade(stack, waiting, deadline_run, status, *before)
