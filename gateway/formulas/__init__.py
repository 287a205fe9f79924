"""A map's own formulas: parsed against a whitelist, and calculated with their quality. No I/O."""
