//! Which function a call means, and which values are the same.
