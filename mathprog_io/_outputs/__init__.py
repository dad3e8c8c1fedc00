"""What a run writes besides the model's own tables: files, stored solutions and exports."""
