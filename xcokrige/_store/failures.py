"""Which failures pass, how long to wait for them, and how to report them without secrets."""

import errno
import logging
import os
import random
import re
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import dask

from xcokrige._errors import CokrigeError

T = TypeVar("T")

logger = logging.getLogger("xcokrige")

_FULL = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_MISTAKEN = {errno.EROFS, errno.EINVAL, errno.ENAMETOOLONG, errno.ELOOP}
# By name, because these classes belong to optional packages.
_DENIED = {"NoCredentialsError", "PartialCredentialsError", "ParamValidationError"}
_DENIED |= {"PermissionError", "FileNotFoundError", "FileExistsError", "ProfileNotFound"}
_DENIED |= {"NotADirectoryError", "IsADirectoryError"}
_DENIED |= {"PermissionDeniedError", "UnauthenticatedError", "InvalidPathError"}  # Of obstore.
_PASSING = {"OSError", "BotoCoreError", "ClientError", "HttpError", "AzureError", "KilledWorker"}
_PASSING |= {"GenericError"}  # Of obstore.
# GDAL has one class for all its errors.
_GDAL_DENIED = re.compile(
    r"No such file|does not exist|not recognized as|response code: 40[0-4]|Access ?Denied|"
    r"Permission denied|AWS_SECRET_ACCESS_KEY"
)

_SECRET_NAME = re.compile(r"key|secret|token|pass|cred|auth|sig|sas|connection", re.IGNORECASE)
_SECRET_VARIABLE = re.compile(r"(AWS|AZURE|GOOGLE|GS|FSSPEC)_")
_URL_LOGIN = re.compile(r"(?<=://)[^/\s@]+@|(?<=://)[^/\s:@]+:[^\s@]+@")
_URL_QUERY = re.compile(r"(://[^\s?'\"]*)\?[^\s'\"]+")


class GaveUp(OSError):
    """A failure that waiting did not cure. The same job may succeed later."""


def _kinds(error: BaseException) -> set[str]:
    return {kind.__name__ for kind in type(error).__mro__}


def is_mistake(error: BaseException) -> bool:
    """Tell a wrong path or credential, which no further try will cure."""
    if "RasterioIOError" in _kinds(error):
        return bool(_GDAL_DENIED.search(str(error)))
    if "ClientResponseError" in _kinds(error):  # A web server's answer.
        return getattr(error, "status", None) in (400, 401, 403, 404, 405, 410)
    return bool(_kinds(error) & _DENIED) or (
        isinstance(error, OSError) and error.errno in _MISTAKEN
    )


def may_pass(error: BaseException) -> bool:
    """Tell a failure of storage or a worker, after which the same job may succeed."""
    return bool(_kinds(error) & _PASSING) and not is_mistake(error)


def secrets_in(options: Any, secret: bool = False) -> Iterator[str]:
    """Find the credentials among nested storage options."""
    if isinstance(options, Mapping):
        for name, value in options.items():
            yield from secrets_in(value, secret or bool(_SECRET_NAME.search(str(name))))
    elif isinstance(options, list | tuple):
        for value in options:
            yield from secrets_in(value, secret)
    elif secret and isinstance(options, str):
        yield options


def redact(text: str, secrets: tuple[str, ...] = ()) -> str:
    """Hide `secrets`, those in the environment, and the login and query of any URL."""
    cloud = {name: value for name, value in os.environ.items() if _SECRET_VARIABLE.match(name)}
    for secret in sorted({*secrets, *secrets_in(cloud)}, key=len, reverse=True):
        if len(secret) > 3:  # Anything shorter would blank out parts of ordinary words.
            text = text.replace(secret, "***")
    return _URL_QUERY.sub(r"\1?***", _URL_LOGIN.sub("***@", text))


def configured_patience() -> float:
    """The seconds for which a passing failure is retried."""
    return float(dask.config.get("xcokrige.retry-seconds", 120.0))


@dataclass(frozen=True, repr=False)
class Retrier:
    """Calls a function again while it fails in a way that may pass."""

    subject: str
    secrets: tuple[str, ...]
    patience: float

    def __call__(self, action: Callable[[], T], headway: Callable[[], int] = int) -> T:
        """Return `action()`. Patience starts afresh whenever `headway()` has changed."""
        since, pause, reached = None, 0.1, headway()
        while True:
            try:
                return action()
            except (CokrigeError, GaveUp):
                raise
            except Exception as error:
                mistaken = is_mistake(error)
                if not (mistaken or may_pass(error)):
                    raise
                code = getattr(error, "errno", None)
                cause = redact(f"{type(error).__name__}: {error}", self.secrets)
            # Raised outside the handler, so that no traceback shows the unredacted original.
            if mistaken:
                raise CokrigeError(
                    f"{self.subject} failed ({cause}); check the paths, that any bucket exists, "
                    "and the credentials and permissions."
                )
            if code in _FULL:
                raise GaveUp(code, f"{self.subject} ran out of space ({cause}).")
            if since is None or headway() != reached:
                since, pause, reached = time.monotonic(), 0.1, headway()
            left = since + self.patience - time.monotonic()
            if left <= 0:
                raise GaveUp(f"{self.subject} kept failing for {self.patience:g} s ({cause}).")
            logger.info("%s failed (%s); trying again", self.subject, cause)
            # The jitter keeps a thousand workers from returning to a struggling server together.
            time.sleep(min(pause * random.SystemRandom().uniform(0.5, 1.0), left))
            pause = min(2 * pause, 15.0)
