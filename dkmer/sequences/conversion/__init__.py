"""Other formats, turned into FASTA or FASTQ as they are read, so that one parser serves them all.

A text format keeps its number of line feeds, and so the parser's line numbers are the file's own.
Where one line gives a whole record, a carriage return ends the title. A converter yields all that
came before a fault, and then raises DamagedError.
"""
