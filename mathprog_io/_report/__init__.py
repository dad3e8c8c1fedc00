"""Shows results to people: on a web page, in a terminal and in a notebook."""
