"""The columns of a table of samples.

They stand alone because kernels are compiled again whenever a module that they import changes.
"""

# The inputs run from U to the end. NaN is a missing value.
T, WEIGHT, AUTO, SP, Y, U = range(6)
