"""Results as JSON files. `docs/format.md` describes the format."""
