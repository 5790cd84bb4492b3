"""Files and frames in, `Abundances` out; and the public data sets."""
