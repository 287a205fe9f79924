"""A device's four tables."""

from gateway.modbus.address import Register, Table


class Memory:
    """Two bytes an address in every table, coils too. What was never written reads as 0."""

    def __init__(self) -> None:
        self._tables = {table: bytearray() for table in Table}

    def read(self, at: Register, count: int) -> bytes:
        start = 2 * at.address
        return bytes(self._tables[at.table][start : start + 2 * count]).ljust(2 * count, b"\0")

    def write(self, at: Register, data: bytes) -> None:
        table, start = self._tables[at.table], 2 * at.address
        if len(table) < start:
            table.extend(bytes(start - len(table)))
        table[start : start + len(data)] = data
