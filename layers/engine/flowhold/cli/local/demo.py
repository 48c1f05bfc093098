"""`flowhold demo`: runs the example workflows, and prints what the local stack stores."""

import importlib
import inspect
import json
import sys
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from flowhold.aws.database import TTL
from flowhold.cli.terminal import Part, output, status
from flowhold.cli.views import moment
from flowhold.errors import FlowholdError
from flowhold.local.clock import MovableClock
from flowhold.local.sandbox import sandbox
from flowhold.local.stack import LocalStack
from flowhold.packaging.template import template_path
from flowhold.wording import counts_of

_APPROVE = {"decision": "Approved"}


def run_demo() -> None:
    output.line(("Flowhold", "bold"), ": the real handlers and tables, on moto. No AWS account.")
    sys.path.insert(0, str(template_path().parent / "layers" / "workflows"))
    clock = MovableClock()
    with sandbox(), LocalStack(importlib.import_module("workflows").app, clock=clock) as stack:
        demo = _Demo(stack, clock)
        demo.purchase()
        waiting, chunks = demo.suspend()
        paid = demo.resume(waiting, chunks)
        demo.time_out()
        demo.report(paid)
        demo.send_back()
        demo.approve_lines()
    output.line()
    output.line(("Each figure was read back and checked.", "green"), " Next: flowhold init shop")


class _Demo:
    def __init__(self, stack: LocalStack, clock: MovableClock) -> None:
        self._stack = stack
        self._clock = clock
        self._key = stack.issue_key("default", "employee")

    def purchase(self) -> None:
        _chapter(1, "A purchase is a Python function, which goes on from the line where it paused")
        function = importlib.import_module("workflows.purchases").purchase_request
        for line in inspect.getsource(function).splitlines():
            output.line(f"   {line}")
        output.line()
        run = self._start_run("purchase-request", {"item": "Laptops", "price": 12_000})
        self._show_budget(reserved=["12000"], spent="0")
        self._stack.recycle()
        _show("Paused", "at reviews, with its variables stored and every Lambda function discarded")
        run = self._reply(run, "legal", "approves", _APPROVE)
        too_many = {"decision": "Rejected", "comment": "Half as many"}
        run = self._reply(run, "finance", "sends it back", too_many)
        run = self._reply(run, "employee", "amends it", {"item": "Laptops", "price": 6_000})
        self._show_budget(reserved=["6000"], spent="0")
        for approver in ("finance", "legal", "manager", "director"):
            run = self._reply(run, approver, "approves", _APPROVE)
        _expect(run["output"] == "Ordered Laptops for 6,000.00", "the amended purchase is ordered")
        _show("Run", status(run["status"]), " ", run["output"])
        self._show_budget(reserved=[], spent="6000")

    def suspend(self) -> tuple[Any, set[str]]:
        """Start a run that suspends. Return the run, and the keys of its memory's items."""
        _chapter(2, "An expense, written in YAML, reaches its approval, and the run suspends")
        run = self._start_expense(1500, "Conference trip")
        task = _only_task(run, "manager")
        runtime = self._stack.runtime
        memory = runtime.runs.get(run["executionId"]).record.memory
        if memory is None or memory.blob is None:
            raise _failure("the suspended run's memory is stored")
        keys = {key.partition for key in runtime.blobs.keys(memory.blob.id, memory.blob.chunks)}
        items, stored = self._items(keys), runtime.runs.json_of(memory)
        packed = sum(len(item["Data"]["B"]) for item in items)
        kept_until = datetime.fromtimestamp(int(items[0][TTL]["N"]), UTC)
        grace = kept_until - datetime.fromisoformat(task["expiresAt"])
        _expect(packed < len(stored), "the memory is compressed")
        _expect(grace.days > 0, "the memory outlasts the deadline")
        _show("Run", run["executionId"], "  ", status(run["status"]))
        _show("Task", f"{task['title']}, for {task['actorId']}, until {moment(task['expiresAt'])}")
        _show("Stored item", ", ".join(item["pk"]["S"] for item in items))
        _show("Size", f"{len(stored):,} bytes of JSON, {packed:,} compressed")
        _show("TTL", f"{items[0][TTL]['N']}, which is {moment(kept_until)}")
        _show_schedule(self._only_timer())
        return run, keys

    def resume(self, waiting: Any, chunks: set[str]) -> Any:
        _chapter(3, "The webhook resumes it, with nothing carried over in process")
        path = f"/api/executions/{waiting['executionId']}"
        claim = self._call("GET", f"{path}/memory?nodeId=claim&format=typed")["nodeOutputs"][
            "claim"
        ]
        webhook = self._webhook(_only_task(waiting, "manager"))
        self._stack.recycle()
        _show("Functions", "all discarded, so the next invocations start cold")
        code = self._approve(webhook)
        between = self._call("GET", path)["status"]
        _show("Webhook", f"POST /api/executions/…/resume → {code}, ", status(between))
        _expect((code, between) == (202, "Resuming"), "the api function only takes the answer")
        self._stack.invoker.drain()
        run, typed = self._call("GET", path), self._call("GET", f"{path}?format=typed")["output"]
        _expect(run["status"] == "Completed", "the approved run completes")
        amount = json.dumps(typed["amount"])
        is_kept = "$type" in amount and amount in json.dumps(claim)
        _expect(is_kept, "the amount comes back with its type")
        _show("Resume function", status(run["status"]), f", {run['output']['outcome']}")
        _show("Typed output", f"the claim's amount from before the pause: {amount}")
        left, again = (len(self._items(chunks)), len(self._timers())), self._approve(webhook)
        _expect(left == (0, 0), "an ended run leaves no memory and no timer")
        _expect(again == 409, "a token works once")
        _show("Left behind", f"{left[0]} memory items, {left[1]} timers")
        _show("The same token", f"→ {again}")
        return run

    def time_out(self) -> None:
        _chapter(4, "Nobody answers a second expense")
        run = self._start_expense(2400, "Standing desks")
        webhook = self._webhook(_only_task(run, "manager"))
        run = self._fire_timer(run)
        _show("Escalated", f"the task is now for {_only_task(run, 'director')['actorId']}")
        run = self._fire_timer(run)
        _expect(run["output"] == {"outcome": "lapsed"}, "the second timeout lets it lapse")
        _show("Run", status(run["status"]), " ", run["output"])
        late = self._approve(webhook)
        _expect(late == 410, "a late answer is refused")
        _show("A late answer", f"→ {late}")

    def report(self, paid: Any) -> None:
        _chapter(5, "A scheduled run reads what the earlier runs pinned")
        small = self._start_expense(42.5, "Train ticket")
        _expect(small["status"] == "Completed", "a small expense needs no approval")
        _show("Run", status(small["status"]), f", {small['output']['outcome']} at once")
        pinned = self._call("GET", "/api/processes/expense/nodes/pay/pinned-data")["data"]
        total = sum(Decimal(run["output"]["amount"]) for run in (paid, small))
        _expect(pinned == {"payments": 2, "total": str(total)}, "both payments are pinned")
        _show("Pinned by pay", pinned)
        path = "/api/processes/expense/schedules/daily?thread=report"
        schedule = self._call("PUT", path, {"expression": "cron(0 7 * * ? *)"})
        _show("Schedule", f"{schedule['expression']}, next at {moment(schedule['nextRunAt'])}")
        self._stack.advance(datetime.fromisoformat(schedule["nextRunAt"]) - self._clock.now())
        reports = self._call("GET", "/api/processes/expense/executions?thread=report")["items"]
        _expect(len(reports) == 1, "the schedule starts one run")
        run = self._call("GET", f"/api/executions/{reports[0]['executionId']}")
        _expect(run["output"] == pinned, "the scheduled run reads the pinned data")
        _expect(run["triggeredBy"] == schedule["name"], "the run names its schedule")
        _show(f"Run by {run['triggeredBy']}", status(run["status"]), " ", run["output"])

    def send_back(self) -> None:
        _chapter(6, "A draft is sent back, rewritten, and then approved")
        run = self._start_run("article", {"topic": "tides"})
        first = self._webhook(self._show_draft(run))
        self._answer(first, {"decision": "Rejected", "comment": "a map"})
        _show("The editor", "rejects it, and asks for a map")
        task = self._show_draft(self._drain_and_read(run))
        _expect(task["pass"] == 2, "the editor is asked again, in a second pass")
        stale = self._approve(first)
        _expect(stale == 409, "the first pass's link approves nothing")
        _show("The first link", f"→ {stale}")
        self._approve(self._webhook(task))
        _show("The editor", "approves it by the new link")
        run = self._drain_and_read(run)
        _expect("a map" in run["output"]["text"], "the rewritten draft is published")
        _show("Run", status(run["status"]), " ", run["output"])

    def approve_lines(self) -> None:
        _chapter(7, "An order's lines are approved one by one")
        prices = {"Desk": 400, "Yacht": 90_000, "Lamp": 25}
        lines = [{"item": item, "price": price} for item, price in prices.items()]
        run = self._start_run("purchase", {"lines": lines}, shown=f"with {len(lines)} lines")
        inbox = self._call("GET", "/api/tasks?actorId=buyer")["items"]
        tasks = {task["title"].split()[0]: task for task in inbox}
        _expect(tasks.keys() == prices.keys(), "each line has a task of its own")
        _show("Buyer's inbox", "; ".join(tasks[item]["title"] for item in prices))
        for item, decision in {"Lamp": "Approved", "Yacht": "Rejected", "Desk": "Approved"}.items():
            _expect(run["status"] == "Suspended", "the order waits for every line")
            self._answer(self._webhook(tasks[item]), {"decision": decision})
            run = self._drain_and_read(run)
            _show(item, f"{decision.lower()}; ", counts_of(run["nodes"][0]["children"]))
        resumes = sum(entry["type"] == "RunResumed" for entry in run["history"])
        _expect(resumes == 1, "the order goes on once, however many lines it has")
        _expect(run["output"]["ordered"] == ["Desk", "Lamp"], "the approved lines are ordered")
        _show("Run", status(run["status"]), ", resumed once ", run["output"])

    def _reply(self, run: Any, actor_id: str, verb: str, body: Any) -> Any:
        tasks = self._call("GET", f"/api/tasks?actorId={actor_id}")["items"]
        _expect(len(tasks) == 1, f"{actor_id} has one task")
        _show(actor_id, f"{verb:<15}", (f"{tasks[0]['nodeId']:<9}{tasks[0]['title']}", "dim"))
        _expect(self._answer(self._webhook(tasks[0]), body) == 202, "the answer is taken")
        return self._drain_and_read(run)

    def _show_budget(self, *, reserved: list[str], spent: str) -> None:
        budget = self._call("GET", "/api/processes/purchase-request/nodes/budget/pinned-data")
        told = f"{sum(map(int, reserved)):,} reserved, {int(spent):,} spent"
        found = [*budget["data"]["reserved"].values()], budget["data"]["spent"]
        _expect(found == (reserved, spent), f"the budget has {told}")
        _show("Budget", told)

    def _show_draft(self, run: Any) -> Any:
        task = self._call("GET", f"/api/tasks/{_only_task(run, 'editor')['taskId']}")
        _show(f"Pass {task['pass']}", f"{task['title']}: {task['details']['Draft']}")
        return task

    def _start_expense(self, amount: float, description: str) -> Any:
        claim = {"amount": amount, "description": description}
        return self._start_run("expense", claim, shown={"amount": amount})

    def _start_run(self, process_id: str, input: Any, shown: Part = None) -> Any:
        path = f"/api/processes/{process_id}/executions"
        accepted = self._call("POST", path, input)
        _show("API Gateway", f"POST {path} ", shown or input)
        return self._drain_and_read(accepted)

    def _drain_and_read(self, run: Any) -> Any:
        self._stack.invoker.drain()
        return self._call("GET", f"/api/executions/{run['executionId']}")

    def _fire_timer(self, run: Any) -> Any:
        """Fire the run's timer as Scheduler would, from moto's entry and without the sweep."""
        timer = self._only_timer()
        _show_schedule(timer)
        self._clock.move_to(datetime.fromisoformat(f"{timer['ScheduleExpression'][3:-1]}Z"))
        _show("Fired with", timer["Target"]["Input"])
        self._stack.clients.scheduler.delete_schedule(
            Name=timer["Name"], GroupName=timer["GroupName"]
        )
        function = timer["Target"]["Arn"].rpartition(":")[2]
        self._stack.invoker.enqueue(function, json.loads(timer["Target"]["Input"]))
        return self._drain_and_read(run)

    def _call(self, method: str, path: str, body: Any = None) -> Any:
        content = b"" if body is None else json.dumps(body).encode()
        signed = [("authorization", f"Bearer {self._key}")]
        reply = self._stack.request(method, path, signed, content)
        _expect(reply.status < 300, f"{method} {path} succeeds (it gave {reply.text})")
        return reply.json()

    def _webhook(self, task: Any) -> str:
        return str(self._call("POST", f"/api/tasks/{task['taskId']}/link")["resumeUrl"])

    def _approve(self, webhook: str) -> int:
        return self._answer(webhook, _APPROVE)

    def _answer(self, webhook: str, body: Any) -> int:
        return self._stack.request("POST", webhook, (), json.dumps(body).encode()).status

    def _items(self, keys: set[str]) -> list[Any]:
        items = self._stack.items(self._stack.settings.executions_table)
        return [item for item in items if item["pk"]["S"] in keys]

    def _timers(self) -> list[Any]:
        scheduler, group = self._stack.clients.scheduler, self._stack.settings.timer_group
        listed = scheduler.list_schedules(GroupName=group)["Schedules"]
        return [scheduler.get_schedule(Name=each["Name"], GroupName=group) for each in listed]

    def _only_timer(self) -> Any:
        timers = self._timers()
        _expect(len(timers) == 1, "a waiting run has one timer")
        return timers[0]


def _only_task(run: Any, actor_id: str) -> Any:
    tasks = [task for task in run["tasks"] if task["status"] == "Pending"]
    asked = [task["actorId"] for task in tasks]
    _expect((run["status"], asked) == ("Suspended", [actor_id]), f"the run waits for {actor_id}")
    return tasks[0]


def _chapter(number: int, title: str) -> None:
    output.line()
    output.line((f"{number}. {title}", "bold cyan"))


def _show(label: str, *parts: Part) -> None:
    output.line((f"   {label:<16}", "dim"), *parts)


def _show_schedule(timer: Any) -> None:
    function = timer["Target"]["Arn"].rpartition("-")[2]
    _show("Schedule", f"{timer['ScheduleExpression']} → the {function} function")


def _expect(is_true: bool, claim: str) -> None:
    if not is_true:
        raise _failure(claim)


def _failure(claim: str) -> FlowholdError:
    return FlowholdError(
        f"The demo expects that {claim}, and found otherwise. Please report this as a bug.",
        code="DemoFailed",
    )
