"""The editions of the Protocols. Each is one `Rulebook`, and this is the line that lists them."""

from gateway.rules.editions import revision_1
from gateway.rules.editions.base import Rulebook
from gateway.rules.editions.nprr277 import Nprr119, Nprr277
from gateway.rules.editions.rtcb import Rtcb
from gateway.rules.model import Edition, Rules

RULEBOOKS = {Edition.NPRR119: Nprr119(), Edition.NPRR277: Nprr277(), Edition.RTCB: Rtcb()}
_REVISIONS = {1: revision_1.RULEBOOKS, 2: RULEBOOKS}


def rulebook(rules: Rules) -> Rulebook:
    return _REVISIONS[rules.revision][rules.edition]
