"""What several stations' triggers add up to, without I/O."""
