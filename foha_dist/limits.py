"""The largest inputs accepted. Each is checked before anything is allocated for it."""

FILE_BYTES = 1_000_000
NESTING = 20
VALUES = 500_000  # in a job file, after aliases are expanded
NAME_LENGTH = 200
POINTS = 200_000
SENSORS = 64
APERTURE = 2_000_000
SOURCES = 10_000
SNAPSHOTS = 100_000_000
TRIALS = 100_000_000
LOADED_BYTES = 4 << 30  # of a recording whose format cannot be read in pieces
TEXT_BYTES = 256 << 20
CHANNELS = 1024  # in a recording, of which at most SENSORS are used
