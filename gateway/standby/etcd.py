"""A pair's keys in etcd, through its JSON gateway. Every call is one transaction."""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import Any

import urllib3

from gateway.points.network import Standby
from gateway.points.tls import tls_context
from gateway.standby.lease import Entry, Swap

LEASE = "lease"
# A member that is electing a leader does not answer. Two calls must fit in what a lease has left.
TIMEOUT_S = 0.4


class EtcdError(Exception):
    """No answer, or a refusal. What the call asked for may have been done all the same."""

    def __init__(self, member: str, cause: str) -> None:
        super().__init__(f"{member}: {cause}")
        self.member = member


class Etcd:
    """Calls block. After one that fails, the next goes to the next member."""

    def __init__(self, settings: Standby, timeout_s: float = TIMEOUT_S) -> None:
        # Our copy of the pair's keys. It is replaced and never changed, so any thread may read it.
        self.keys: Mapping[str, Entry] = {}
        self._members, self._prefix = list(settings.etcd), f"rlc-gateway/{settings.pair}/"
        self._http = urllib3.PoolManager(
            retries=False,
            timeout=urllib3.Timeout(total=timeout_s),
            ssl_context=tls_context(settings.tls) if settings.tls else None,
            server_hostname=settings.tls.server_name if settings.tls else None,
        )

    @property
    def lease(self) -> Entry:
        return self.keys.get(LEASE, Entry())

    def exchange(self, puts: Mapping[str, bytes], swap: Swap | None = None) -> bool:
        """Write these keys, and bring `keys` up to date. If a swap fails, nothing is written."""
        # "0" follows "/", so this range is every key under the prefix.
        everything = {"key": self._key(""), "range_end": _text(f"{self._prefix[:-1]}0".encode())}
        known = max((entry.revision for entry in self.keys.values()), default=0)
        compare = []
        if swap:
            puts = {**puts, LEASE: swap.value}
            compare = [{"key": self._key(LEASE), "target": "MOD", "mod_revision": swap.revision}]
        writes = [{"request_put": {"key": self._key(k), "value": _text(puts[k])}} for k in puts]
        news = {"request_range": everything | {"min_mod_revision": known + 1}}
        # A failed swap reads all afresh, since keys may have been deleted or the cluster rebuilt.
        afresh = {"request_range": everything}
        succeeded, found = self._call(compare=compare, success=[*writes, news], failure=[afresh])
        self.keys = {**self.keys, **found} if succeeded else found
        return succeeded

    def close(self) -> None:
        self._http.clear()

    def _call(self, **transaction: Any) -> tuple[bool, dict[str, Entry]]:
        member = self._members[0]
        try:
            response = self._http.request("POST", f"{member}/v3/kv/txn", json=transaction)
            if response.status == 200:
                reply = response.json()
                found = reply["responses"][-1]["response_range"].get("kvs", ())
                return reply.get("succeeded", False), dict(map(self._entry, found))
            cause = f"status {response.status}: {response.data[:200].decode(errors='replace')}"
        except urllib3.exceptions.HTTPError as error:
            cause = _cause(error)
        except (ValueError, LookupError, TypeError, AttributeError):
            cause = "its answer is not etcd's"
        self._members.append(self._members.pop(0))
        raise EtcdError(member, cause)

    def _key(self, name: str) -> str:
        return _text(f"{self._prefix}{name}".encode())

    def _entry(self, kv: Mapping[str, str]) -> tuple[str, Entry]:
        name = b64decode(kv["key"]).decode(errors="replace").removeprefix(self._prefix)
        return name, Entry(int(kv["mod_revision"]), b64decode(kv.get("value", "")))


def _text(data: bytes) -> str:
    return b64encode(data).decode()


def _cause(error: BaseException) -> str:
    """urllib3 wraps the system's error, which says it best."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    if isinstance(error, TimeoutError | urllib3.exceptions.ReadTimeoutError):
        return "no answer in time"
    return getattr(error, "strerror", None) or str(error)
