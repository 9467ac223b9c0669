"""What rtpol finds and gives: waveforms, triggers, readings and earthquakes."""
