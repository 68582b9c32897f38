# The Python blocks of README.md in release 3.
import dkmer

matrix = dkmer.compare("genomes/", align=True).matrix("aligned-ani")  # a pandas frame
