"""The largest inputs accepted. Each is checked before anything is allocated for it."""

# Job files.
FILE_BYTES = 1_000_000
NESTING = 20  # levels of lists and mappings
VALUES = 500_000  # in the whole file, after aliases and ranges are expanded
NAME_LENGTH = 200  # characters
POINTS = 200_000  # in a job; each is a row of the results

# Arrays and scenes.
SENSORS = 64
APERTURE = 2_000_000  # from the first sensor to the last, in units of the spacing
SOURCES = 10_000
SNAPSHOTS = 100_000_000  # in one trial
TRIALS = 100_000_000  # of one point

# Recordings.
LOADED_BYTES = 4 << 30  # 4 GiB, for a format that cannot be read in pieces
TEXT_BYTES = 256 << 20  # 256 MiB, for a text file
CHANNELS = 1024  # in the file, of which at most SENSORS are used

# Plugins: the bundle of each named file or function.
PLUGIN_BYTES = 1_000_000_000
PLUGIN_FILES = 20_000
