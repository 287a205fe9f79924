"""A gateway's place in a standby pair, for the page, the API and systemd's status."""

from typing import Literal, NamedTuple


class Standing(NamedTuple):
    """A gateway that is not one of a pair has the defaults."""

    role: Literal["active", "standby"] = "active"
    node: str | None = None
    # Set while this node holds the lease. A node that runs with --solo has none.
    term: int | None = None
    # Each is None unless such a node has lately been heard from.
    active_node: str | None = None
    standby_node: str | None = None

    def in_words(self) -> str | None:
        if self.node is None:
            return None
        if self.role == "standby":
            return f"standby, and {self.active_node or 'no node'} is active"
        return f"active in term {self.term}" if self.term else "active without the lease (--solo)"
