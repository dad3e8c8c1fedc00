"""The syntax tree: frozen nodes for expressions and statements, each with its source span."""
