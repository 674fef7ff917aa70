"""Reading truck counts as agencies and spreadsheets save them."""
