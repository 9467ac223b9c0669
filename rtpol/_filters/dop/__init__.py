"""The degree-of-polarization filters of Schimmel and Gallart (2003, 2004)."""
