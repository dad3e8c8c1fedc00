"""The statements that check and print: check, display, printf and for."""
