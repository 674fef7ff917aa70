"""A real site: from a file of truck counts to a dispatcher's timetable."""
