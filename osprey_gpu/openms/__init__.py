"""OpenMS's XML formats, read and written without OpenMS."""
