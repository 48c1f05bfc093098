"""Lets a for-each begin its next items without reading the rest of a large memory.

`maxOpen` and `concurrency` can hold items back, and each item that ends then resumes the parent.
So the inputs of the items that have not begun are copied to pages, which are run items. A worker
with nothing else to do loads a page as a partial memory, and stores its changes as a delta.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

from flowhold import limits
from flowhold.aws.database import in_parallel
from flowhold.aws.pinned import PinnedData
from flowhold.codec import Encoded
from flowhold.engine.children.model import CHILDREN_PER_COMMIT, ChildGroup, input_name
from flowhold.engine.children.tally import Item
from flowhold.engine.children.walk_state import WalkState
from flowhold.engine.node.turns import owner_of
from flowhold.engine.progress import Progress
from flowhold.errors import RehydrationError
from flowhold.memory import ExecutionMemory
from flowhold.memory.snapshot import read_snapshot, write_snapshot
from flowhold.runs.checkpoints.rehydrate import Rehydrated, current_definition
from flowhold.runs.model import HeldWait, Record, results_of
from flowhold.runs.model.relations import ItemPages
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.snapshots import Baseline, StagedSnapshot
from flowhold.runs.storage.store import Known
from flowhold.runs.transitions.apply import Rule
from flowhold.runs.transitions.context import RuleContext

# Part of the stored format: an item's index decides its page.
PAGE_ITEMS = 16
# The compressed size of a memory that costs more to read whole than pages cost to write.
MEMORY_BYTES = 16 * limits.KB


def stage_pages(
    runtime: Runtime,
    record: Record,
    walk: WalkState,
    memory: StagedSnapshot,
    before: Baseline | None,
    is_waiting: bool,
) -> Rule:
    """Write the pages that a checkpoint calls for, and return the rule that records them."""
    groups = [wait.children for wait in record.waits if wait.children]
    known = {group.key: group.pages for group in groups if group.pages}
    keys, size = set(known), walk.memory.size
    if before and before.head is not None:
        is_waiting = True  # Only the items were left to run.
        size = max(each.memory_bytes for each in known.values())
        size += memory.snapshot.size - before.snapshot.size
    elif is_waiting and memory.base is not None and memory.base.packed > MEMORY_BYTES:
        for node_id, group in walk.child_groups.items():
            is_held_back = group.tally.counts[Item.UNBEGUN] > 1 and group.tally.verdict is None
            if group.is_stored and is_held_back and group.key not in keys:
                _write_pages(runtime, walk, node_id, group)
                keys.add(group.key)
    idle_at = _digest(memory.snapshot.extra) if keys and is_waiting else None

    def note_pages(draft: Record, _: RuleContext) -> None:
        for wait in draft.waits:
            if wait.children and wait.children.key in keys:
                wait.children.pages = ItemPages(memory_bytes=size, idle_at=idle_at)

    return note_pages


def load_next_items(
    runtime: Runtime, record: Record, wait: HeldWait, pinned: PinnedData, known: Known | None
) -> Rehydrated | None:
    """Load only the inputs of the wait's next items. Return None if the whole memory is needed."""
    runs, group = runtime.runs, wait.children
    if not (group and group.pages and record.memory and record.base and record.nodes):
        return None
    definition = current_definition(runtime, record, known)
    if definition is None or group.pages.memory_bytes > runtime.settings.max_memory_bytes:
        return None
    tally, owner = group.tally(), owner_of(wait.node_id)
    first, policy = tally.first(Item.UNBEGUN), tally.policy
    room = min(policy.concurrency - tally.counts[Item.RUNNING], CHILDREN_PER_COMMIT)
    room = min(room, policy.max_open - tally.open_count) if policy.max_open else room
    count = (first + room - 1) // PAGE_ITEMS - first // PAGE_ITEMS + 1
    try:
        sections = {"progress": runs.json_of(record.nodes), "definition": definition.json}
        if _digest(sections) != group.pages.idle_at:
            return None
        stored = runs.run_items(record.execution_id).read(
            _pages_of(group.key), _name_of(first), page=count
        )
        pages = [read_snapshot(json) for _, json in islice(stored, count)]
        if not pages:
            return None
        memory, _ = ExecutionMemory.restore(
            replace(pages[0], kept={key: each for p in pages for key, each in p.kept.items()}),
            runtime.app.codec,
            pinned,
            tenant_id=record.tenant_id,
            execution_id=record.execution_id,
        )
        baseline = Baseline(memory.snapshot(sections), 0, runs.json_of(record.memory, known))
    except RehydrationError:  # Loading the whole memory reports it, if the run needs that data.
        return None
    if input_name(first) not in memory.kept(owner):
        return None
    return Rehydrated(memory, Progress.load(sections["progress"]), definition, None, baseline)


def _write_pages(runtime: Runtime, walk: WalkState, node_id: str, group: ChildGroup) -> None:
    runs, metadata, owner = runtime.runs, walk.memory.metadata, owner_of(node_id)
    kept, pages = walk.memory.kept(owner), dict[str, ExecutionMemory]()
    for index in range(group.tally.first(Item.UNBEGUN), len(group.tally)):
        if (name := _name_of(index)) not in pages:
            pages[name] = _partial_memory(walk)
            pages[name].keep(owner, "plan", kept["plan"])
        pages[name].keep(owner, input_name(index), kept[input_name(index)])

    def write(names: Sequence[str]) -> None:
        for name in names:
            json = write_snapshot(pages[name].snapshot({}))
            runs.run_items(metadata.execution_id).add(_pages_of(group.key) + name, json)

    in_parallel(write, list(pages), 10)
    # The run may have ended meanwhile, and deleted its results before these writes arrived.
    runs.tidy_run_items(runs.get(metadata.execution_id).record, results_of(group.key))


def _partial_memory(walk: WalkState) -> ExecutionMemory:
    """Return a memory with only what the walk needs to begin children, apart from their inputs."""
    memory = walk.memory.for_child(walk.memory.metadata, walk.memory.pinned, Encoded(b"null"))
    if walk.definition.function:  # Its frame names its branches, and says if it owes clean-up.
        from flowhold.workflows.pauses.frame import OWNER, PLACE

        memory.keep(OWNER, PLACE, walk.memory.kept(OWNER)[PLACE])
    return memory


def _pages_of(key: str) -> str:
    """Return the pages' prefix. They sort before the node's results, and are deleted with them."""
    return f"{results_of(key)}-"


def _name_of(index: int) -> str:
    return f"{index // PAGE_ITEMS:06d}"


def _digest(sections: Mapping[str, bytes]) -> str:
    return hashlib.sha256(b"\n".join(sections[name] for name in sorted(sections))).hexdigest()[:16]
