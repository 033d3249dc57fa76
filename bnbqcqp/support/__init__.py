"""What every layer uses: array types, errors, files, the clock and compilation."""
