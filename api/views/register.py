"""What a register changes in the site file, for a reply and for the command."""

from typing import Self

from spanlife.core.view import View
from spanlife.operations.register.editor import Edit


class RegisterChange(View):
    applied: bool
    summary: str
    added: list[str]
    changed: list[str]
    notes: list[str]
    digest: str
    """Of the site file before and after. Give it back to apply exactly what a trial showed."""

    @classmethod
    def of(cls, edit: Edit, *, applied: bool) -> Self:
        return cls(
            applied=applied,
            summary=edit.summary(),
            added=list(edit.additions()),
            changed=list(map(str, edit.changed)),
            notes=edit.notes,
            digest=edit.digest,
        )
