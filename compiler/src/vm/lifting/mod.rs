//! What the lifters share.
