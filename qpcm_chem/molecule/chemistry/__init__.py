"""The check that every molecule's file passes last: whether what was read is chemistry."""
