# How many threads share the work. Edit and save this while the example runs.
threads: 2
