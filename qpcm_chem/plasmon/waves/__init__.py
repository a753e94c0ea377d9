"""What waves add to the static fields of patterns and distributions, also over a substrate."""
