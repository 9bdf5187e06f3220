"""What two satellites heard at once, by the cross-ambiguity of their snippets."""
