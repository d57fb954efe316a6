"""report.html: one self-contained page, made from the result files alone."""
