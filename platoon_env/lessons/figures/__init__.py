"""The lessons' pictures, kept here so that the notebooks show only code worth reading.

There is a module for each lesson. Students keep their copies of the notebooks, so a picture that
one has ever called keeps its name.
"""
