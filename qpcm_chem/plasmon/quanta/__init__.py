"""The poles of a response: the paper's quanta, those of several metals, and those of any Z."""
