"""The basics that all other packages use: errors, checks, output, the cache and the compiler."""
