"""Reading the text files and tables that users give, however they were saved."""
