"""TASE.2 in the terms of hat-drivers, an MMS that is not ours. Nothing here uses gateway.iccp."""

import asyncio
from contextlib import asynccontextmanager

from hat.drivers import mms, net

INTERVAL, INTEGRITY, CHANGE = 0, 1, 2
SPECIAL = ["Transfer_Set_Name", "DSConditions_Detected", "Transfer_Set_Time_Stamp"]


def name(text):
    domain, _, item = text.rpartition("/")
    return mms.DomainSpecificObjectName(domain, item) if domain else mms.VmdSpecificObjectName(item)


def variables(*texts):
    return [mms.NameVariableSpecification(name(text)) for text in texts]


def bits(octet, count=8):
    return mms.BitStringData([bool(octet & 0x80 >> n) for n in range(count)])


def real_q(value, flags=0):
    return mms.StructureData([mms.FloatingPointData(value), bits(flags)])


def discrete_q(value, flags=0):
    return mms.StructureData([mms.IntegerData(value), bits(flags)])


def reference(text):
    domain, _, item = text.rpartition("/")
    strings = map(mms.VisibleStringData, (domain, item))
    return mms.StructureData([mms.UnsignedData(int(bool(domain))), *strings])


def transfer(
    data_set, *conditions, start=0, interval=0, tle=0, buffer=0, integrity=0,
    block=False, critical=False, rbe=False, every=False, on=True, edition=2000,
):  # fmt: skip
    switches = [block, critical, rbe, every, on] if edition == 2000 else [block, critical, rbe, on]
    return mms.StructureData([
        reference(data_set),
        *map(mms.IntegerData, (start, interval, tle, buffer, integrity)),
        bits(sum(0x80 >> bit for bit in conditions), 5),
        *map(mms.BooleanData, switches),
        mms.IntegerData(0),
    ])  # fmt: skip


def plain(data):
    """Data as numbers, strings and lists, a name as text, and a failure as its name."""
    match data:
        case mms.DataAccessError():
            return data.name
        case mms.StructureData():
            return plain(list(data.elements))
        case mms.BitStringData():
            return sum(0x80 >> n for n, bit in enumerate(data.value) if bit)
        case mms.NameVariableSpecification():
            return plain(data.name)
        case mms.DomainSpecificObjectName() | mms.VmdSpecificObjectName():
            return "/".join(data)
        case tuple():
            return data.value
    return [plain(each) for each in data]


class HatServer:
    """A control centre's server in domain ERCOT. It reports only when it is told to."""

    def __init__(self, values, table="BLT1", edition=2000, features=0xC0):
        self.values = {
            "ERCOT/Bilateral_Table_ID": mms.VisibleStringData(table),
            "TASE.2_Version": mms.StructureData([mms.IntegerData(edition), mms.IntegerData(8)]),
            "Supported_Features": bits(features, 12),
            **values,
        }
        self.data_sets, self.transfer_sets, self.requests, self.links = {}, {}, [], []

    def answer(self, _link, request):
        self.requests.append(request)
        match request:
            case mms.IdentifyRequest():
                return mms.IdentifyResponse("hat", "test", "1", None)
            case mms.ReadRequest(what):
                names = plain(what)
                names = self.data_sets[names] if isinstance(names, str) else names
                return mms.ReadResponse([self._read(each) for each in names])
            case mms.DefineNamedVariableListRequest(data_set, members):
                if plain(data_set) in self.data_sets:
                    return mms.DefinitionError.OBJECT_EXISTS
                if set(plain(members)) - set(self.values):
                    return mms.DefinitionError.OBJECT_UNDEFINED
                self.data_sets[plain(data_set)] = plain(members)
                return mms.DefineNamedVariableListResponse()
            case mms.DeleteNamedVariableListRequest(names):
                deleted = sum(bool(self.data_sets.pop(each, None)) for each in plain(names))
                return mms.DeleteNamedVariableListResponse(deleted, deleted)
            case mms.WriteRequest(what, data):
                self.transfer_sets[plain(what)[0]] = plain(data)[0]
                return mms.WriteResponse([None])
        return mms.AccessError.OBJECT_ACCESS_UNSUPPORTED

    def _read(self, text):
        if text == "ERCOT/Next_DSTransfer_Set":
            return reference(f"ERCOT/TS{len(self.transfer_sets)}")
        return self.values.get(text, mms.DataAccessError.OBJECT_NON_EXISTENT)

    def reports(self):
        enabled = ("/".join(asked[0][1:]) for asked in self.transfer_sets.values() if asked[-2])
        return [
            mms.InformationReportUnconfirmed(
                name(each), list(map(self._read, self.data_sets[each]))
            )
            for each in enabled
            if each in self.data_sets
        ]

    async def report(self):
        for report in self.reports():
            await self.links[-1].send_unconfirmed(report)

    @asynccontextmanager
    async def listening(self, **options):
        address = net.TcpAddress("127.0.0.1", 0)
        server = await mms.listen(
            self.links.append, address, self.answer, bind_connections=True, **options
        )
        try:
            yield server.info.addresses[0].port
        finally:
            await server.async_close()


@asynccontextmanager
async def hat_client(port, title=(1, 1, 1), qualifier=1, **options):
    """A connection, and the queue of the reports that it gets."""
    reports = asyncio.Queue()
    link = await mms.connect(
        net.TcpAddress("127.0.0.1", port),
        unconfirmed_cb=lambda _, report: reports.put_nowait(report),
        local_ap_title=title,
        local_ae_qualifier=qualifier,
        **options,
    )
    try:
        yield link, reports
    finally:
        await link.async_close()


async def subscribe(link, domain, points, *conditions, **asked):
    data_set = f"{domain}/DS_{len(points)}"
    await link.send_confirmed(mms.DeleteNamedVariableListRequest([name(data_set)]))
    await link.send_confirmed(
        mms.DefineNamedVariableListRequest(name(data_set), variables(*points))
    )
    free = await link.send_confirmed(mms.ReadRequest(variables(f"{domain}/Next_DSTransfer_Set")))
    target = variables("/".join(plain(free.results)[0][1:]))
    written = await link.send_confirmed(
        mms.WriteRequest(target, [transfer(data_set, *conditions, **asked)])
    )
    assert list(written.results) == [None]
