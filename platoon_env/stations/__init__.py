"""The rules of each station, and the tables that everything else reads."""
