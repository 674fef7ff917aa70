"""The corridor: its rules, the operators that spare it any tables, its figures and its picture."""
