"""The examples in each command's help. The tests run them."""

EXAMPLES: dict[str, list[str]] = {
    "init": ["rtpol init 127.0.0.1:18000 --inventory stations.xml"],
    "run": ["rtpol run"],
    "demo": ["rtpol demo", "rtpol demo waveforms/ --inventory stations.xml --speed 5"],
    "check": ["rtpol check --connect"],
    "replay": ["rtpol replay quake.mseed --speed 10 --loop"],
    "watch": ["rtpol watch -c config.toml --save archive"],
    "filter": [
        "rtpol filter quake.mseed -o clean.mseed --method du-live --plot clean.png",
        "rtpol filter quake.mseed -o band.mseed --method bandpass --set bandpass_hz=2,15",
    ],
    "detect": ["rtpol detect quake.mseed --set threshold=9 --format csv"],
    "earthquakes": ["rtpol earthquakes waveforms/ --inventory stations.xml"],
    "analyze": ["rtpol analyze quake.mseed --set bandpass_hz=1,15 --every 1 -o attributes.csv"],
    "section": ["rtpol section waveforms/ -o section.mseed --spacing-km 1 --method dop"],
    "reprocess": ["rtpol reprocess sds/ -c config.toml -o results --start 2024-03-01 --end 2024-03-02"],
}
