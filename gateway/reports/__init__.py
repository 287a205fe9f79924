"""Off-line reports: read the files, call the rules, present the result."""

from pathlib import Path

EXAMPLES = Path(__file__).parent / "examples"
