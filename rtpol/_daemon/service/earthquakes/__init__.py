"""The daemon's earthquakes: evidence in; revisions, a catalogue and sensor checks out."""
