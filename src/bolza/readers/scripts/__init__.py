"""Running a script or a notebook as its author wrote it, to find the problems that it solves."""
