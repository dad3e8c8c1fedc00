"""`-d TARGET`: takes sets and parameters from the tables of an export, otoole or a person."""
