"""Work off the GUI thread: the threads, the calibrations that are kept, and what is solved."""
