"""What historians and spreadsheets write in place of a sample that they do not have."""

import re
from functools import lru_cache

from gateway.files.columns import fold

SPREADSHEET_ERROR = re.compile(r"#(N/A|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC)!|NAME\?)")
# Only these states count, so that a wrong column of other words under `hsl` is still refused.
_STATES = re.compile(
    # Folding removes punctuation, so the empty first choice matches a dash or ???.
    "|notvalid|nan|na|null|none|inf|infinity|missing|unknown|invalid(data|float)?|error|failed"
    "|bad(input|output|data|value|total|quality|commfailure|notconnected|nocommunication)?"
    "|no(data|sample|result|value|gooddata)|(io)?timeout|comm(s|unication)?(fail(ure|ed)?|error|loss)"
    "|notconnect(ed)?|(calc|unit|equip|device|sensor)(fail(ed|ure)?|off|down|timeout|overflow)"
    "|(over|under|outof)range|outofserv(ice)?|(scan|arc)(off|offline|timeout)|intfshut|shutdown"
    "|ptcreated|configure|accessdenied|tagnotfound|uncertain|questionable|stale"
    r"|\d*nogooddataforcalculation"
)


@lru_cache(maxsize=256)
def is_lost(text: str) -> bool:
    return bool(_STATES.fullmatch(fold(text)) or SPREADSHEET_ERROR.fullmatch(text.strip()))
