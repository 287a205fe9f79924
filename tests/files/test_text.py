from pathlib import Path

import pytest

from gateway.errors import InputError
from gateway.files.text import check_toml_keys

DEEP = ".".join("a" * 30_000)


@pytest.mark.parametrize(
    "line",
    [f"{DEEP} = 1", f"[{DEEP}]", f"x = {{ {DEEP} = 1 }}", '"=#".' * 30 + "a = 1"],
    ids=["key", "table", "inline", "quoted"],
)
def test_a_toml_key_of_very_many_parts_is_refused(line):
    harmless = f"# {DEEP}\na = '{DEEP}'\nb = [{'1.5, ' * 50}]\n"
    with pytest.raises(InputError, match=r"map\.toml:4: a key has more than 20 dotted parts"):
        check_toml_keys(harmless + line, Path("map.toml"))
