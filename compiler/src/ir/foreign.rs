//! Functions of the runtime, as compiled code sees them.

use unstack_runtime::abi::{Callable, Class};

use super::{Regions, Signature};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Foreign {
    pub symbol: &'static str,
    pub params: &'static [Class],
    pub result: Option<Class>,
}

impl Foreign {
    /// Use [`runtime_fn`].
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

/// What a call can do to the state that compiled code sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Effects {
    pub writes: Regions,
    /// The collector may run and move objects. That alone does not count as writing a `Ref`.
    pub collects: bool,
    /// Once a call has returned, a second with the same arguments would add nothing. An import that is
    /// pure also reads nothing and always returns, so an unused call of it goes.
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
