"""Static checks: names, scopes, types and dimensions."""
