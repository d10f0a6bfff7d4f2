"""Change the site file of the running service, and have it reloaded."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import HTTPException

from spanlife.api.context import Context
from spanlife.core.files import write_whole
from spanlife.operations import reloading
from spanlife.operations.register.editor import Edit, SiteEditor

_one_at_a_time = threading.Lock()


def editor_of(app: Context) -> SiteEditor:
    if app.editor is None:
        raise ValueError(reloading.NO_FILE)
    return app.editor


@contextmanager
def editing(app: Context) -> Iterator[SiteEditor]:
    """Take the editor, unless the file has unfinished edits, which a reload would apply too."""
    editor = editor_of(app)
    with _one_at_a_time:
        if not editor.is_in_force():
            raise HTTPException(
                409,
                "the site file has edits that are not in force: reload it on the Service "
                "page first",
            )
        yield editor


def apply(app: Context, edit: Edit, who: str) -> None:
    """Write the edit and have it reloaded. If the service refuses it, the file is put back."""
    editor = editor_of(app)
    if edit.is_empty or app.reload is None:
        return
    try:
        editor.apply(edit)
    except OSError as error:
        by_hand = (
            "; ".join(map(str, edit.changed)) if len(edit.changed) == 1 and not edit.added else ""
        )
        advice = f"Edit it yourself ({by_hand})" if by_hand else "Use `spanlife register import`"
        raise HTTPException(
            409, f"the service may not write its site file: {error.strerror}. {advice}"
        ) from None
    try:
        app.reload(who).result()
    except Exception:
        write_whole(editor.path, edit.was)
        raise
