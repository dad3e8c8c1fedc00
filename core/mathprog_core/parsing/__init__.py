"""From model text to a checked syntax tree: names resolved, types and dimensions known."""
