"""The stated limits of a run."""

MAX_PARTICLES = 2_000_000_000  # a squared count fits 63 bits
MAX_MASS = 10**12
MAX_REPLICAS = 10**12
MAX_PARTICLES_TIMES_REPLICAS = 10**18  # a summed count fits 63 bits
MAX_SEED = 2**64 - 1
MAX_TIMES = 10_000
MAX_OBSERVABLES = 1000
MAX_DERIVATIVES = 1000  # of a run, whose time grows in proportion
USUAL_DERIVATIVES = 16  # with more, a run takes turns and spares its memory
MAX_WRT = 5000  # parameters that a problem is differentiated by
MAX_START_SIZES = 2_000_000
DEFAULT_PARTICLES = 10_000

MAX_RESOLUTION = 128
MAX_CLASSES = 4096  # a table of pairs then takes up to 130 MB
MAX_GRID_SIZE = 1e40
LEAST_VOLUME = 1e-36  # m³; a wide size law's tail below this volume is put at it
DIAMETERS = (1e-11, 1.0)  # m; a wide size law's tails beyond these diameters are put at them
MAX_PROCESSES = 8  # beside the condensations
MAX_CONDENSATIONS = 16
MAX_PROPERTIES = 8
MAX_PASSES = 1_000_000
MAX_TABLE_VALUES = 200_000  # summed over all the tables in a problem's formulas
MAX_VARIABLES = 32
MAX_TERMS_IN_TIME = 24
MAX_SWEEP = 1000
MAX_COMPONENTS = 16
MAX_MIXED_OBSERVABLES = 64  # these use a particle's amounts, and so are evaluated for each particle
