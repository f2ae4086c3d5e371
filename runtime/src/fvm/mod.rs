//! What compiled FVM programs call.
