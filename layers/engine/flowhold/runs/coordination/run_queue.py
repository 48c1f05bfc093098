"""Defines a concurrency queue's document, which keeps most of a long queue in pages.

A page is a blob of tickets that never changes. The document notes which of them have left, and
holds the newest tickets itself. So a change is one small write however long the queue is.
"""

from collections.abc import Collection, Iterator
from datetime import datetime
from itertools import chain, islice

from pydantic import Field

from flowhold.aws.blobs import Blob, Blobs
from flowhold.aws.blobs.staging import Staging
from flowhold.aws.compression import compress
from flowhold.codec import dump_plain, load_plain
from flowhold.runs.model import Stored

PAGE_TICKETS = 40


class Page(Stored):
    blob: Blob
    count: int
    # The positions of the tickets that have left.
    gone: list[int] = Field(default_factory=list)


class PageReader:
    """Reads each page once at most. Raises RehydrationError if a newer change has deleted it."""

    def __init__(self, blobs: Blobs) -> None:
        self._blobs = blobs
        self._tickets: dict[str, list[str]] = {}

    def entries(self, pages: list[Page], step: int = 1) -> Iterator[tuple[Page, int, str]]:
        """Yield the tickets that have not left, backwards if `step` is -1.

        Most callers stop within one page, so that page is read before all the others.
        """
        pages = pages[::step]
        for batch in (pages[:1], pages[1:]):
            unread = [page.blob for page in batch if page.blob.id not in self._tickets]
            keys = (key for blob in unread for key in self._blobs.keys(blob.id, blob.chunks))
            known = self._blobs.database.read_many(keys)
            self._tickets |= {blob.id: load_plain(self._blobs.read(blob, known)) for blob in unread}
            for page in batch:
                for position, ticket in [*enumerate(self._tickets[page.blob.id])][::step]:
                    if position not in page.gone:
                        yield page, position, ticket


class RunQueue(Stored):
    """The runs under one concurrency key, as tickets: a run's id and its number of retries."""

    thread: tuple[str, str, str]
    limit: int
    changed_at: datetime
    active: list[str] = Field(default_factory=list, alias="holders")
    # The runs that wait for a place are those in `pages`, followed by those in `waiting`.
    pages: list[Page] = Field(default_factory=list)
    waiting: list[str] = Field(default_factory=list, alias="queue")
    # Runs whose records do not yet show that they were admitted or replaced.
    admitted: list[str] = Field(default_factory=list)
    replaced: list[str] = Field(default_factory=list)

    @property
    def length(self) -> int:
        return sum(page.count - len(page.gone) for page in self.pages) + len(self.waiting)

    def queued(self, reader: PageReader) -> Iterator[str]:
        return chain((ticket for _, _, ticket in reader.entries(self.pages)), self.waiting)

    def position_of(self, ticket: str, reader: PageReader) -> tuple[int | None, str | None]:
        """Return a queued ticket's position and the ticket ahead, searching from the newest."""
        paged = (each for _, _, each in reader.entries(self.pages, -1))
        tickets = chain(reversed(self.waiting), paged)
        for behind, each in enumerate(tickets):
            if each == ticket:
                return self.length - behind, next(tickets, None)
        return None, None

    def admit(self, reader: PageReader) -> None:
        """Give each free place to the run that has waited longest."""
        while self.length and (room := self.limit - len(self.active)) > 0:
            eligible = (ticket for ticket in self.queued(reader) if ticket not in self.replaced)
            if not (let_in := list(islice(eligible, room))):
                return
            self._drop_from_pages(let_in, reader)
            self.waiting = [ticket for ticket in self.waiting if ticket not in let_in]
            # A join does not search the pages, so a repeated join can queue a ticket twice.
            new = [ticket for ticket in dict.fromkeys(let_in) if ticket not in self.active]
            self.active += new
            self.admitted += new

    def drop(self, gone: Collection[str], reader: PageReader) -> None:
        self._drop_from_pages({*gone} - {*self.active, *self.waiting}, reader)
        for tickets in (self.active, self.waiting, self.admitted, self.replaced):
            tickets[:] = [ticket for ticket in tickets if ticket not in gone]

    def stage_pages(self, staging: Staging) -> None:
        """Move the older tickets of `waiting` to new pages."""
        while len(self.waiting) > PAGE_TICKETS:
            json = dump_plain(self.waiting[:PAGE_TICKETS])
            del self.waiting[:PAGE_TICKETS]
            blob = staging.add_blob(compress(json), len(json), None)
            self.pages.append(Page(blob=blob, count=PAGE_TICKETS))

    def _drop_from_pages(self, tickets: Collection[str], reader: PageReader) -> None:
        found = (entry for entry in reader.entries(self.pages) if entry[2] in tickets)
        for page, position, _ in islice(found, len(tickets)):
            page.gone.append(position)
        self.pages = [page for page in self.pages if len(page.gone) < page.count]
