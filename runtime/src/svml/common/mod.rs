//! The parts of SVML that do not depend on how values are represented.
