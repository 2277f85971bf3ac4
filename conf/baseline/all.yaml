# Those that the paper pairs with this M.
all: true
