"""What everything else stands on: errors, checks, limits, output, the cache and the compiler."""
