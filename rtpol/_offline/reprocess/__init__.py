"""Running a configuration over an SDS archive, a sensor and a day at a time."""
