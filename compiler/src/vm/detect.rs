//! Finds which VM a file is for.
