# What `reproduce` knows, in its order: each is a file in experiments/.
papers: [nordsieck, vshbm, lmef, gauss-radau, tfunctions]

# The order in which `compare` tries the methods if none is named. Those that are not listed come last.
compared: [taylor, gauss-radau, dop853, nordsieck6, vshbm, radau, lmef, tseries, tmultistep]

# What it tries instead on a stiff problem.
compared_if_stiff: [auto, radau, "radau:order=5", "radau:order=9"]
