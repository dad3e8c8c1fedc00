"""Runs mathprog-io and glpsol side by side. See docs/performance.md."""
