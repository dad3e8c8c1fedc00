"""The MathProg translator. Internal: programs import `mathprog_io`."""
