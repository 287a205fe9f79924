"""Our end of every link: it answers the peers that call, and calls the others."""

import asyncio
import socket
from collections.abc import Callable, Coroutine, Iterable
from itertools import cycle

from gateway.clock import monotonic
from gateway.iccp.acse import Refusal
from gateway.iccp.association import RELEASE_S, Association
from gateway.iccp.connection import Call
from gateway.iccp.errors import PeerError
from gateway.iccp.peer import Peer
from gateway.iccp.settings import Iccp
from gateway.listener import Listener
from gateway.points.network import Endpoint
from gateway.sockets import cause_of

# How long a caller has to say who it is.
CALL_S = 10.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 5.0


class Station:
    """Its tasks go on from the first `run` to `close`, so that associations can outlast a map.

    There are no associations while `may_send` says no. `refused(kind, client, detail)` hears of
    each caller that is turned away.
    """

    def __init__(
        self,
        settings: Iccp,
        may_send: Callable[[], bool],
        refused: Callable[[str, str, str], None],
        table: str = "[iccp]",
    ) -> None:
        self.settings, self.may_send, self.refused = settings, may_send, refused
        server = settings.server
        self.listener = Listener(server, table, refused) if server else None
        self._peers: dict[Peer, set[asyncio.Task[None]]] = {}
        self._serving: asyncio.Task[None] | None = None
        self._error: BaseException | None = None
        self._failed = asyncio.Event()

    async def run(self, peers: Iterable[Peer]) -> None:
        """Keep these peers and drop any others. It returns only by raising the error of a task."""
        peers = list(peers)
        await self._drop([peer for peer in self._peers if peer not in peers])
        for peer in peers:
            if peer not in self._peers:
                self._peers[peer] = {self._spawn(self._keep_calling(peer))}
        if self.listener and not self._serving:
            self._serving = self._spawn(self.listener.serve(self._answer))
        await self._failed.wait()
        assert self._error
        raise self._error

    def reconfigure(self, settings: Iccp) -> None:
        self.settings = settings
        if self.listener and settings.server:
            self.listener.reconfigure(settings.server)

    async def close(self) -> None:
        await self._drop(list(self._peers))
        if self._serving:
            self._serving.cancel()
            await asyncio.wait([self._serving])
        if self.listener:
            self.listener.close()

    async def _call(self, peer: Peer, endpoint: Endpoint) -> None:
        """Make one association and hold it, or leave the cause in `peer.cause`."""
        device, association = peer.settings, Association(self.may_send)
        association.is_our_call = True
        association.connection.call(self.settings.address, device.address)
        name = (device.tls.server_name or endpoint.host) if device.tls else None
        try:
            async with asyncio.timeout(device.timeout_s):
                await asyncio.get_running_loop().create_connection(
                    lambda: association, *endpoint, ssl=peer.tls, server_hostname=name
                )
            await association.handshake(device.timeout_s)
        except (OSError, PeerError) as error:
            why = cause_of(error) if isinstance(error, OSError) else str(error)
            why = "no connection in time" if isinstance(error, TimeoutError) else why
            peer.cause = f"cannot associate with {endpoint}: {why}"
            peer.on_news()
        else:
            await peer.hold(association)
        finally:
            await association.close()

    async def _keep_calling(self, peer: Peer) -> None:
        pause_s = _FIRST_PAUSE_S
        for endpoint in cycle(peer.settings.endpoints):
            began = monotonic()
            while not self.may_send():
                await asyncio.sleep(_FIRST_PAUSE_S)
            await self._call(peer, endpoint)
            if peer not in self._peers:
                return
            if monotonic() - began > 60:
                pause_s = _FIRST_PAUSE_S
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _answer(self, client: socket.socket, host: str) -> None:
        assert self.listener
        task = asyncio.current_task()
        assert task
        task.add_done_callback(self._ended)
        if not self.may_send():
            client.close()
            return
        association = Association(self.may_send)
        try:
            if not await self.listener.attach(client, host, association):
                return
            call = await association.handshake(CALL_S)
            assert isinstance(call, Call)
            peer = self._admit(call, association)
            self._peers[peer].add(task)
            task.add_done_callback(self._peers[peer].discard)
            await peer.hold(association)
        except PeerError as error:
            self.refused("client_refused", host, f"ICCP: {error}")
        finally:
            await association.close()

    def _admit(self, call: Call, association: Association) -> Peer:
        us, theirs = self.settings.address, call.calling.title
        known = (p for p in self._peers if p.settings.identity.admits(theirs))
        if (peer := next(known, None)) is None:
            why, detail = Refusal.CALLING_AP_TITLE_NOT_RECOGNIZED, f"no device has {theirs}"
        elif call.called.title.contradicts(us.title):
            why = Refusal.CALLED_AP_TITLE_NOT_RECOGNIZED
            detail = f"{peer.name} calls {call.called.title}, and we have {us.title}"
        elif wrong := peer.settings.wrong_selector(call.calling):
            why, detail = Refusal.NO_REASON_GIVEN, f"{peer.name} calls from {wrong}"
        elif wrong := self.settings.wrong_selector(call.called):
            why, detail = Refusal.NO_REASON_GIVEN, f"{peer.name} calls our {wrong}"
        else:
            association.connection.accept(us)
            return peer
        association.connection.refuse(why)
        raise PeerError(detail)

    async def _drop(self, peers: list[Peer]) -> None:
        """Release their associations, and cut off those that take too long over it."""
        associations = [association for peer in peers for association in peer.associations]
        tasks = [task for peer in peers for task in self._peers.pop(peer)]
        for association in associations:
            association.release()
        try:
            if associations:
                await asyncio.wait(tasks, timeout=RELEASE_S)
        finally:
            for task in tasks:
                task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _spawn(self, job: Coroutine[None, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(job)
        task.add_done_callback(self._ended)
        return task

    def _ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self._error = error
            self._failed.set()
