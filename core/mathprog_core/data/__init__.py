"""The data that a model is given, and the reader of data sections.

A section goes from text to tokens (`tokens`), to blocks (`section`), to records
(`records`), and is then checked and kept (`storing`) in the types of `given`.
"""
