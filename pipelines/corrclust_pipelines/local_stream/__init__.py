"""`stream` in one process, without Beam or Java. `running` has the loop, and `progress` what one commit does."""
