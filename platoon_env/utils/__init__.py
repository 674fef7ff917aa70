"""Small tools that know nothing of models: argument checks, files, text, threads and compiling."""
