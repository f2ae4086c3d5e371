//! What compiled RVM programs call.
