"""Finding and locating the earthquakes in one window of picks."""
