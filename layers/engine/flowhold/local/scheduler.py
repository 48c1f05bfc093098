"""Knows when moto's schedules are due, since moto stores them and never fires one."""

import json
import threading
import uuid
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from botocore.awsrequest import AWSResponse

from flowhold.clock import Clock
from flowhold.local.sandbox import ACCOUNT, REGION
from flowhold.local.transport import AwsCall, Send
from flowhold.schedules.cron import next_fire


@dataclass(frozen=True, slots=True)
class Schedule:
    """`request` is what it was created with. `fires_at` is None once it will fire no more."""

    group: str
    name: str
    request: dict[str, Any]
    created_at: datetime
    fires_at: datetime | None = None

    @property
    def function(self) -> str:
        name: str = self.request["Target"]["Arn"].rpartition(":")[2]
        return name

    @property
    def deletes_itself(self) -> bool:
        return self.request.get("ActionAfterCompletion") == "DELETE"

    def event(self) -> Any:
        """The target's input, with Scheduler's keywords filled in."""
        arn = f"arn:aws:scheduler:{REGION}:{ACCOUNT}:schedule/{self.group}/{self.name}"
        moment = (self.fires_at or self.created_at).astimezone(UTC)
        keywords = {
            "schedule-arn": arn,
            "scheduled-time": f"{moment:%Y-%m-%dT%H:%M:%SZ}",
            "execution-id": uuid.uuid4().hex[:16],
            "attempt-number": "1",
        }
        text = self.request["Target"].get("Input", "{}")
        for keyword, value in keywords.items():
            text = text.replace(f"<aws.scheduler.{keyword}>", value)
        return json.loads(text)

    def after(self, moment: datetime) -> "Schedule":
        fires_at = None
        if self.request.get("State", "ENABLED") == "ENABLED":
            fires_at = next_fire(
                self.request["ScheduleExpression"],
                self.request.get("ScheduleExpressionTimezone", "UTC"),
                after=moment,
                created_at=self.created_at,
            )
        return replace(self, fires_at=fires_at)


class Scheduler:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._schedules: dict[tuple[str, str], Schedule] = {}
        self._lock = threading.RLock()

    def observe(self, call: AwsCall, send: Send) -> AWSResponse:
        """An interceptor that keeps this in step with moto."""
        with self._lock:
            reply = send()
            if reply.status_code >= 300:
                return reply
            url = urlsplit(call.request.url)
            name = unquote(url.path.rpartition("/")[2])
            if call.operation in ("CreateSchedule", "UpdateSchedule"):
                now, request = self._clock.now(), call.body
                group = request.get("GroupName", "default")
                self._schedules[group, name] = Schedule(group, name, request, now).after(now)
            elif call.operation == "DeleteSchedule":
                (group,) = parse_qs(url.query).get("groupName", ["default"])
                self._schedules.pop((group, name), None)
            return reply

    def schedules(self) -> list[Schedule]:
        with self._lock:
            return list(self._schedules.values())

    def next_time(self) -> datetime | None:
        return min((each.fires_at for each in self.schedules() if each.fires_at), default=None)

    def take_due(self, until: datetime, group: str | None = None) -> list[Schedule]:
        """Those that fire by then, soonest first. Each is moved on to its next time."""
        with self._lock:
            due = sorted(
                (each.fires_at, key)
                for key, each in self._schedules.items()
                if each.fires_at and each.fires_at <= until and group in (None, each.group)
            )
            taken = [self._schedules[key] for _, key in due]
            for _, key in due:
                self._schedules[key] = self._schedules[key].after(until)
            return taken
