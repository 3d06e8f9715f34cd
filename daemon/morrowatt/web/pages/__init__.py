"""The status page: the list of sites, and a page for each."""
