"""From model text to the syntax tree."""
