"""Check pmfrac against closed forms and published results: `python -m pmfrac.verify [NAME...]`."""
