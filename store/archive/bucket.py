"""A place in an S3 bucket, with as much of a path's interface as the archive uses.

The endpoint, the region and the keys come from the usual `AWS_` variables of the environment.
"""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import TYPE_CHECKING

from spanlife.store.errors import StoreUnavailable

if TYPE_CHECKING:
    from obstore.store import S3Store

SCHEME = "s3://"


class BucketUnreachable(StoreUnavailable, OSError):
    """It says nothing of the file, which must therefore not be taken for lost."""


@dataclass(frozen=True)
class InBucket:
    url: str

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "InBucket":
        return InBucket(f"{self.url.rstrip('/')}/{name}")

    def is_file(self) -> bool:
        try:
            with self._asking() as (bucket, key):
                bucket.head(key)
        except FileNotFoundError:
            return False
        return True

    def read_bytes(self) -> bytes:
        with self._asking() as (bucket, key):
            return bytes(bucket.get(key).bytes())

    def write_bytes(self, content: bytes) -> None:
        """An object appears whole or not at all."""
        with self._asking() as (bucket, key):
            bucket.put(key, content, use_multipart=False)

    def delete(self) -> None:
        with self._asking() as (bucket, key):
            bucket.delete(key)

    @contextmanager
    def _asking(self) -> Iterator[tuple["S3Store", str]]:
        from obstore.exceptions import BaseError

        name, _, key = self.url.removeprefix(SCHEME).partition("/")
        try:
            yield _bucket(name), key
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, "No such object", self.url) from None
        except BaseError as error:
            raise BucketUnreachable(f"{self.url}: {str(error).splitlines()[0]}") from None


@cache
def _bucket(name: str) -> "S3Store":
    from obstore.store import S3Store

    return S3Store(name, retry_config={"max_retries": 2, "retry_timeout": timedelta(seconds=20)})
