"""From a verdict back to the data: what each input is worth, and which would mend a model."""
