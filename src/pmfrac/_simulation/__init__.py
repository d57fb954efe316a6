"""The time loop, and all that is measured along it."""
