"""The filters of Du, Foulger and Mao (2000), and those built on their spectral matrices."""
