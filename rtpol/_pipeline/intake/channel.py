from rtpol._core.record import same_rate as same_rate
