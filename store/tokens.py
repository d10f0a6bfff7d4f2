"""Access tokens, and the browsers signed in with them. A secret is shown once and never stored."""

import hashlib
import json
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum

from spanlife.core.times import when
from spanlife.store.tables import SiteTables

_PREFIX = "spanlife_"
_SECRET_BYTES = 32
_LONGEST_NAME = 100


class Role(StrEnum):
    """Each may do all that the one before it may."""

    VIEWER = "viewer"
    PLANNER = "planner"
    ENGINEER = "engineer"

    def covers(self, needed: "Role") -> bool:
        return list(Role).index(self) >= list(Role).index(needed)


@dataclass(frozen=True, slots=True)
class Token:
    id: int
    name: str
    role: Role
    bridges: tuple[str, ...] | None
    """None for all, those added later too."""
    created_ns: int
    revoked_ns: int | None
    expires_ns: int | None

    def has_expired(self, now_ns: int) -> bool:
        return self.expires_ns is not None and self.expires_ns <= now_ns


def digest(secret: str) -> bytes:
    # 256 random bits cannot be guessed, so a slow hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).digest()


class Tokens(SiteTables):
    def create(
        self,
        now_ns: int,
        name: str,
        role: Role,
        bridges: Collection[str] | None = None,
        expires_ns: int | None = None,
    ) -> str:
        """Returns the secret. One that has expired leaves its name free."""
        if not name.strip() or len(name) > _LONGEST_NAME or not name.isprintable():
            raise ValueError(f"a token's name is 1 to {_LONGEST_NAME} printable characters")
        if expires_ns is not None and expires_ns <= now_ns:
            raise ValueError(f"the token would have expired already, at {when(expires_ns)}")
        namesakes = self._select("name = ? AND revoked_ns IS NULL", name)
        if not all(one.has_expired(now_ns) for one in namesakes):
            raise ValueError(f"a token named {name!r} exists: revoke it, or choose another name")
        secret = _PREFIX + secrets.token_urlsafe(_SECRET_BYTES)
        limit = None if bridges is None else json.dumps(sorted(set(bridges)))
        row = (name, role.value, limit, now_ns, digest(secret), expires_ns)
        columns = "name, role, bridges, created_ns, digest, expires_ns"
        self._db.run(f"INSERT INTO tokens ({columns}) VALUES (?, ?, ?, ?, ?, ?)", row)
        return secret

    def revoke(self, now_ns: int, name: str) -> None:
        query = "UPDATE tokens SET revoked_ns = ? WHERE name = ? AND revoked_ns IS NULL"
        if not self._db.run(query, (now_ns, name)):
            raise ValueError(f"no token in force is named {name!r}: see `spanlife token list`")

    def listing(self) -> list[Token]:
        return self._select("TRUE")

    def ever_issued(self) -> bool:
        return bool(self._db.rows("SELECT 1 FROM tokens LIMIT 1"))

    def by_secret(self, secret: str) -> Token | None:
        """It may have expired."""
        return next(iter(self._select("digest = ? AND revoked_ns IS NULL", digest(secret))), None)

    def sign_in(self, token: Token, now_ns: int, expires_ns: int) -> str:
        """Returns a secret for the browser, so that it need not keep the token."""
        secret = secrets.token_urlsafe(_SECRET_BYTES)
        expires_ns = min(expires_ns, token.expires_ns or expires_ns)
        self._db.run("DELETE FROM sign_ins WHERE expires_ns <= ?", (now_ns,))
        self._db.run(
            "INSERT INTO sign_ins VALUES (?, ?, ?)", (digest(secret), token.id, expires_ns)
        )
        return secret

    def signed_in(self, secret: str, now_ns: int) -> Token | None:
        where = (
            "id = (SELECT token FROM sign_ins WHERE digest = ? AND sign_ins.expires_ns > ?) "
            "AND revoked_ns IS NULL"
        )
        return next(iter(self._select(where, digest(secret), now_ns)), None)

    def sign_out(self, secret: str) -> None:
        self._db.run("DELETE FROM sign_ins WHERE digest = ?", (digest(secret),))

    def _select(self, where: str, *values: object) -> list[Token]:
        columns = "id, name, role, bridges, created_ns, revoked_ns, expires_ns"
        rows = self._db.rows(f"SELECT {columns} FROM tokens WHERE {where} ORDER BY id", values)
        return [
            Token(key, name, Role(role), bridges and tuple(json.loads(bridges)), *times_ns)
            for key, name, role, bridges, *times_ns in rows
        ]
