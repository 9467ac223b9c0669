"""Plain types and rules that every layer shares."""
