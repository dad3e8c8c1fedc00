"""What is asked for, where its data lives, and how the caller hears of its progress."""
