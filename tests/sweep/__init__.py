"""Random tables and settings, and what must hold for every one of them.

    pytest tests/sweep                       the hundred draws of CI
    python tests/sweep    --draws 5000       many more, with each failure as it comes
    python tests/sweep    --seed 123         one draw again, with its tracebacks

A seed gives a `Draw` (draws.py): a table (tables.py, from columns.py and targets.py), its container
(containers.py), and a forest with its settings (forests.py). runner.py puts it through checks.py.
Only asbf's public API is used.

To add a check, write a function in checks.py and list it in `CHECKS`. To add an estimator, write a
subclass of `Forest` and list it in `FORESTS`. Any change to what is drawn gives old seeds new
meanings, so the `RARE_SEEDS` of test_sweep.py may then have to be chosen again.
"""
