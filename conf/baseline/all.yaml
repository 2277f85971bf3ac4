# The baselines that the paper uses for this M.
all: true
