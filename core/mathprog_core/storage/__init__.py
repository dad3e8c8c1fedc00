"""Files that are not plain ones on a disk: those at URLs, in zip archives, and compressed."""
