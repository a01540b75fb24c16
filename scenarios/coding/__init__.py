"""The channel code of the data: the LDPC code of 5G NR, and its place in a frame."""
