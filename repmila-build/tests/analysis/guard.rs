//! What the build tells the run time to check.
