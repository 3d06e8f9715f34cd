"""The five published hybrids, one file each under its first author or name, and shared parts."""
