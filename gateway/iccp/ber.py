"""ASN.1's Basic Encoding Rules, read one level at a time, so that depth costs a peer nothing."""

from gateway.iccp.errors import PeerError

INTEGER, OID, SEQUENCE = 0x02, 0x06, 0x30
# Only an indefinite length makes the reader descend. TASE.2's deepest message has 12 levels.
MAX_NESTING = 20

Element = tuple[int, bytes]


def tlv(tag: int, *parts: bytes) -> bytes:
    content = b"".join(parts)
    if (length := len(content)) < 0x80:
        return bytes((tag, length)) + content
    size = (length.bit_length() + 7) // 8
    return bytes((tag, 0x80 | size)) + length.to_bytes(size) + content


def integer(tag: int, number: int) -> bytes:
    size = (~number if number < 0 else number).bit_length() // 8 + 1
    return bytes((tag, size)) + number.to_bytes(size, signed=True)


def bits(tag: int, count: int, *ones: int) -> bytes:
    """A bit string, in which bit 0 is the top bit of the first octet."""
    size = (count + 7) // 8
    number = sum(1 << 8 * size - 1 - bit for bit in ones)
    return tlv(tag, bytes((8 * size - count,)), number.to_bytes(size))


def oid(dotted: str) -> bytes:
    """The content of an object identifier."""
    first, second, *rest = map(int, dotted.split("."))
    octets = bytearray()
    for arc in (40 * first + second, *rest):
        for shift in range((max(arc.bit_length(), 1) - 1) // 7 * 7, -1, -7):
            octets.append(arc >> shift & 0x7F | (0x80 if shift else 0))
    return bytes(octets)


def to_oid(content: bytes) -> str:
    if not 0 < len(content) <= 128 or content[-1] & 0x80:
        raise PeerError("a malformed object identifier")
    arcs, arc = [], 0
    for octet in content:
        arc = arc << 7 | octet & 0x7F
        if octet < 0x80:
            arcs.append(arc)
            arc = 0
    first = min(arcs[0] // 40, 2)
    return ".".join(map(str, (first, arcs[0] - 40 * first, *arcs[1:])))


def to_int(content: bytes) -> int:
    if not 0 < len(content) <= 8:
        raise PeerError(f"an integer of {len(content)} octets")
    return int.from_bytes(content, signed=True)


def first_octet(bit_string: bytes) -> int:
    """Bits 0 to 7. Those that the string lacks, or has only as padding, are 0."""
    if len(bit_string) < 2:
        return 0
    return bit_string[1] & 0xFF << bit_string[0] if len(bit_string) == 2 else bit_string[1]


def elements(data: bytes) -> list[Element]:
    """The tag and content of each element in a row."""
    found, at = [], 0
    try:
        while at < len(data):
            tag, start, end, at = _extent(data, at, 0)
            found.append((tag, data[start:end]))
    except IndexError:
        raise PeerError("an element that is cut short") from None
    if at > len(data):
        raise PeerError("an element longer than what holds it")
    return found


def _extent(data: bytes, at: int, depth: int) -> tuple[int, int, int, int]:
    """An element's tag, the start and end of its content, and the start of the next element."""
    tag = data[at]
    if tag & 0x1F == 0x1F:
        # TASE.2 has no tag number above 30, so it is enough to step over one.
        at += 1
        while data[at] & 0x80:
            at += 1
    length = data[at + 1]
    at += 2
    if length < 0x80:
        return tag, at, at + length, at + length
    if length > 0x80:
        start = at + length - 0x80
        end = start + int.from_bytes(data[at:start])
        return tag, start, end, end
    if not tag & 0x20:
        raise PeerError("a primitive element of indefinite length")
    if depth == MAX_NESTING:
        raise PeerError(f"elements nested more than {MAX_NESTING} deep")
    end = at
    while data[end : end + 2] != b"\0\0":
        end = _extent(data, end, depth + 1)[3]
    return tag, at, end, end + 2


def only(data: bytes) -> Element:
    if len(found := elements(data)) != 1:
        raise PeerError(f"{len(found)} elements where one belongs")
    return found[0]


class Fields(dict[int, bytes]):
    """Contents by tag. To ask for one that is absent is to find the peer at fault."""

    def __missing__(self, tag: int) -> bytes:
        raise PeerError(f"a message without its element {tag:02x}")


def fields(data: bytes, *path: int) -> Fields:
    """The elements in `data`, or inside the one that a path of tags leads to."""
    found = Fields(elements(data))
    for tag in path:
        found = Fields(elements(found[tag]))
    return found
