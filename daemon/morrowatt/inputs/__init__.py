"""Files and raw points in, regular series of mean power out."""
