"""Files of problems and solutions, in glpsol's formats."""
