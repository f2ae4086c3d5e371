//! What compiled Fovium programs call.
