"""The safeguarded step: exact scaling, a trust region, and a shift where the solve fails."""
