"""The driver's loop: from the schedule to an executor, and into the run folder."""
