"""The `mpr` command."""
