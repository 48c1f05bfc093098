"""Runs that wait, each in another way, while their stack is updated."""

import hashlib
import random
from dataclasses import dataclass


def digest_of_large_memory(seed):
    """The output of the process `large`, if its two megabytes came back as they went in."""
    return hashlib.sha256(random.Random(seed).randbytes(2_000_000)).hexdigest()


def next_shipment_number(stack):
    run = stack.start("shipment", {"value": 5})
    stack.answer(stack.link(run, "Parcel of 5"))
    return stack.output(run)["number"]


@dataclass(frozen=True)
class WaitingRuns:
    shipment: str
    large: str
    family: str
    payment: str
    shipment_link: dict

    @classmethod
    def start(cls, stack):
        shipment = stack.start("shipment", {"value": 300})
        shipment_link = stack.link(shipment, "Parcel of 300")
        large = stack.start("large", {"seed": 1})
        stack.task(large, "First")
        family = stack.start("family", ["chair", "shelf"])
        stack.answer(stack.link(family, "chair"))
        stack.task(family, "shelf")
        payment = stack.start("payment", {"order": "before-the-update"})
        stack.reaches(payment, "Suspended")
        return cls(shipment, large, family, payment, shipment_link)

    def assert_they_go_on(self, stack):
        listed = stack.api("GET", "/executions?status=Suspended")["items"]
        assert {self.shipment, self.large, self.family, self.payment} <= {
            each["executionId"] for each in listed
        }
        inbox = stack.api("GET", "/tasks?actorId=manager")["items"]
        assert self.shipment in {task["executionId"] for task in inbox}

        stack.answer(self.shipment_link)
        assert stack.output(self.shipment)["value"] == "300"

        for title in ("First", "Second"):
            stack.answer(stack.link(self.large, title))
        assert stack.output(self.large) == digest_of_large_memory(1)

        stack.answer(stack.link(self.family, "shelf"), "Rejected")
        assert stack.output(self.family) == ["chair Approved", "shelf Rejected"]

        stack.api("POST", "/events", {"name": "payment", "key": "before-the-update", "data": 7})
        assert stack.output(self.payment) == 7
