"""Import paths that programs and pickles of release 0.1 use. The code is in the other folders."""
