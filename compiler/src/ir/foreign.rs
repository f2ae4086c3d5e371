//! The signatures and effects of the runtime functions that compiled code calls.

use unstack_runtime::abi::{Callable, Class};

use super::{Regions, Signature};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Foreign {
    pub symbol: &'static str,
    pub params: &'static [Class],
    pub result: Option<Class>,
}

impl Foreign {
    /// Call this through [`runtime_fn`], which takes the path and the function from one name.
    pub fn describe<F: Callable>(path: &'static str, _function: F) -> Self {
        Self { symbol: path.rsplit(':').next().unwrap_or(path).trim(), params: F::PARAMS, result: F::RESULT }
    }

    pub fn signature(&self) -> Signature {
        Signature {
            params: self.params.iter().map(|&class| class.into()).collect(),
            results: self.result.into_iter().map(Into::into).collect(),
        }
    }
}

/// Describes a `no_mangle` function of the runtime, given its path there and one `_` for each
/// parameter: `runtime_fn!(exit::unstack_exit(_))`. The signature is taken from its Rust type.
macro_rules! runtime_fn {
    ($($segment:ident)::+ ($($hole:tt),*)) => {
        $crate::ir::Foreign::describe(
            stringify!($($segment)::+),
            unstack_runtime::$($segment)::+ as unsafe extern "C" fn($($hole),*) -> _,
        )
    };
}
pub(crate) use runtime_fn;

/// The effects of a call on the state that compiled code can observe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effects {
    pub writes: Regions,
    /// The collector may run and move objects. That alone does not count as writing a `Ref`.
    pub collects: bool,
    /// Repeating the call with the same arguments gives the same results and has no further effect. A pure
    /// import must also read no memory and always return, so a call whose result is unused can be removed.
    pub pure: bool,
}

impl Effects {
    pub const PURE: Self = Self { writes: Regions::NONE, collects: false, pure: true };
    /// May read anything, print or fault, but writes nothing that compiled code loads.
    pub const OUTPUT: Self = Self::writing(Regions::NONE);

    pub const fn writing(writes: Regions) -> Self {
        Self { writes, collects: false, pure: false }
    }

    pub const fn collecting(writes: Regions) -> Self {
        Self { writes, collects: true, pure: false }
    }

    pub fn union(self, other: Self) -> Self {
        Self {
            writes: self.writes | other.writes,
            collects: self.collects || other.collects,
            pure: self.pure && other.pure,
        }
    }
}
