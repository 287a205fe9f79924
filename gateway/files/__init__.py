"""Reading tables as people save them, and printing rows."""
