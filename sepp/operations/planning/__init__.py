"""`sepp plan`: which passes to observe, and the script that does it."""
