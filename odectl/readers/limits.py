"""Bounds on input, far above real use, so that a slip is refused at once and does not eat the machine."""

FILE_BYTES = 8 * 2**20
CSV_BYTES = 128 * 2**20
YAML_DEPTH = 32
EXPANDED_CHARACTERS = 2 * FILE_BYTES  # of a file with its aliases written out
EXPRESSION_DEPTH = 100
FUNCTION_SIZE = 1_000_000  # terms of a function with its calls written out
DERIVATIVE_ORDER = 100
STATES = 5_000_000
LOOP_PASSES = 20_000_000  # of loops inside one another
ALL_PASSES = 200_000_000  # of all loops together
LITERAL_DIGITS = 20_000
LITERAL_EXPONENT = 20_000
OUTPUT_ROWS = 1_000_000_000
FEWEST_DIGITS, MOST_DIGITS = 17, 10_000
EVENTS = 100_000  # in a family
MEASURED_DIGITS = 1000  # the tables of a Chebyshev series grow as the square of the digits
SBML_BYTES = 64 * 2**20
XML_DEPTH = 200  # of elements; libSBML's stack holds some thousands
OPERANDS = 5000  # of the operations that lie inside one another, since libSBML nests a sum as deep
SBML_TERMS = 2_000_000  # of all formulas, with delays and functions written out
SBML_FILES, SUBMODEL_DEPTH, FLATTENED_ELEMENTS = 100, 32, 500_000  # of the package comp
