"""Jobs on recordings: the library calls, file commands, plots, sections and archives."""
