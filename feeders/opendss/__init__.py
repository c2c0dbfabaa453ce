"""Everything that speaks to OpenDSS: reading a model, and solving it step by step."""
