"""A transaction's notes of who has rows in a table, where most have none.

Each statement to a server costs an exchange. So one query finds all that have rows, and the others
need not ask. A note may list too many, but never too few: whoever adds a row calls `add`.
"""

from collections.abc import Callable, Hashable, Iterable


class Notes:
    def __init__(self, *, are_kept: bool) -> None:
        """With SQLite none are kept, since asking costs next to nothing."""
        self._are_kept = are_kept
        self._known: dict[Hashable, tuple[int, set[Hashable]]] = {}

    def may_have_rows(
        self,
        topic: Hashable,
        member: Hashable,
        find: Callable[[], Iterable[Hashable]] | None = None,
        as_of_ns: int = 0,
    ) -> bool:
        """`find` lists those that have rows, if that is not noted yet."""
        if not self._are_kept:
            return True
        if find and topic not in self._known:
            self.keep(topic, find(), as_of_ns)
        noted_ns, members = self._known.get(topic, (None, ()))
        return noted_ns != as_of_ns or member in members

    def keep(self, topic: Hashable, members: Iterable[Hashable], as_of_ns: int = 0) -> None:
        """Where the answer depends on the time, the note holds for `as_of_ns` alone."""
        if self._are_kept:
            self._known[topic] = as_of_ns, set(members)

    def add(self, topic: Hashable, member: Hashable) -> None:
        if known := self._known.get(topic):
            known[1].add(member)

    def forget(self) -> None:
        self._known.clear()
